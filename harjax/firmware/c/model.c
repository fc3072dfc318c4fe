/* Written by harjax. model.h says how to use it. */
#include "{{ header }}"

{% for key, value in sizes.items() %}
#define {{ key }} {{ value }}
{% endfor %}

typedef {{ name }}_state model_memory;
typedef {{ name }}_label model_answer;

const char *const {{ name }}_channel_names[CHANNELS] = { {{ channel_names | map("text") | join(", ") }} };
{% if label_names %}
const char *const {{ name }}_label_names[CLASSES + 1] = { {{ label_names | map("text") | join(", ") }} };
{% endif %}

{% include "maths.c" %}

{% for block in ("levelling", "layer", "dilated", "series", "summary", "rich", "parts", "outline", "random", "competing") if block in blocks %}
{% include block ~ ".c" %}

{% endfor %}
{% for template in templates %}
{% include template.name ~ ".c" %}

{% endfor %}
/* The trained values. */
{% for definition in definitions %}
{{ definition }}
{% endfor %}

/* Give the weighted mean of the members' probabilities. */
FUNCTION void classify(model_memory *state, const float *window, float *probabilities) {
  float logits[CLASSES];
  (void)state; /* a peak detector needs no working memory */
  clear(probabilities, CLASSES);
{% for call, weight in members %}
  {{ call }};
  add_softmax(logits, {{ weight | number }}, probabilities);
{% endfor %}
}

{% include "decoder.c" %}

{% if "novelty" in blocks %}
{% include "novelty.c" %}

{% endif %}
void {{ name }}_reset(model_memory *state) {
  volatile unsigned char *bytes = (volatile unsigned char *)state;
  for (uint32_t i = 0; i < sizeof *state; i++) bytes[i] = 0;
}

/* Copy a sample, and say whether all of it is finite. */
FUNCTION int accept(const float *sample, float *values) {
  for (int c = 0; c < CHANNELS; c++) {
    if ((bits_of(sample[c]) & 0x7f800000u) == 0x7f800000u) return 0;
{% if "turning" in blocks %}
    values[c] = between(written_signs[c] * sample[written_channels[c]], -1e15f, 1e15f);
{% else %}
    values[c] = between(sample[c], -1e15f, 1e15f);
{% endif %}
  }
  return 1;
}

{% include "by_" ~ ("sample" if unit.has_moments else unit.name) ~ ".c" %}
