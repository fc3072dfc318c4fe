/* Written by harjax. A model that labels motion: C99, with no heap and no other dependency.
 *
 *   static {{ name }}_state state;
 *   {{ name }}_label label;
 *   {{ name }}_reset(&state);
 *   if ({{ name }}_push(&state, sample, &label)) use(label);    for each sample, {{ rate }} times a second
 *   while ({{ name }}_flush(&state, &label)) use(label);        at the end of a recording
 */
#ifndef {{ NAME }}_HARJAX_H
#define {{ NAME }}_HARJAX_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define {{ NAME }}_RATE {{ rate | number }}
#define {{ NAME }}_CHANNELS {{ sizes.CHANNELS }}
#define {{ NAME }}_CLASSES {{ sizes.CLASSES }}
#define {{ NAME }}_UNKNOWN {{ sizes.UNKNOWN }} /* the label of motion unlike any that was taught */

/* In UTF-8. The channels are in the order of a sample, and the labels in that of their numbers. */
extern const char *const {{ name }}_channel_names[{{ NAME }}_CHANNELS];
{% if label_names %}
extern const char *const {{ name }}_label_names[{{ NAME }}_CLASSES + 1];
{% endif %}

typedef struct {
{% if "moments" in blocks %}
  uint64_t first; /* the sample of the moment, counted from 0 since the reset */
  uint32_t count; /* always 1 */
{% elif unit.has_moments %}
  uint64_t first; /* the first sample that the label is for, counted from 0 since the reset */
  uint32_t count; /* how many samples it is for; with a short delay, some are still to come */
{% else %}
  uint64_t first; /* the last sample of the {{ unit.name }}, counted from 0 since the reset */
  uint32_t count; /* always 1 */
{% endif %}
{% if "number" in blocks %}
  float value, low, high; /* the number and its 90% interval. The fields below are of its bins. */
{% endif %}
  int label;
  float confidence;
  float probabilities[{{ NAME }}_CLASSES];
} {{ name }}_label;

/* All the memory that the model writes to. Its fields are private. */
typedef struct {
{% for field in fields %}
  {{ field }};
{% endfor %}
} {{ name }}_state;

/* Begin a recording. Call it once before the first sample. */
void {{ name }}_reset({{ name }}_state *state);

/* Take one sample, and return 1 if that gives a label. A sample with NaN or infinity is skipped. */
int {{ name }}_push({{ name }}_state *state, const float *sample, {{ name }}_label *label);

/* End the recording. It returns 1 for each label that was still to come, and then resets and returns 0. */
int {{ name }}_flush({{ name }}_state *state, {{ name }}_label *label);

#ifdef __cplusplus
}
#endif

#endif
