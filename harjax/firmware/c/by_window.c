{% include "sliding.c" %}

{% if "novelty" in blocks %}
/* A label is unknown if each quarter of its window lies outside its box, or if the sensor is dead. */
FUNCTION void judge(model_memory *state, model_answer *answer) {
  int strange = 1, frozen = 1;
  for (int quarter = 0; quarter < 4 && (strange || frozen); quarter++) {
    const float *first = state->window + quarters[quarter] * CHANNELS;
    for (int t = 0; t < BLOCK; t++) add_to_sums(state->sums, first + t * CHANNELS, (float)(t + 1));
    describe(state->sums, BLOCK, state->descriptions);
    strange &= outside(state->descriptions, answer->label);
    frozen &= is_frozen(state->descriptions);
  }
  int dead = is_dead(state, frozen);
  if (strange || (dead && !may_freeze(answer->label))) make_unknown(answer);
}

{% endif %}
int {{ name }}_push(model_memory *state, const float *sample, model_answer *answer) {
  float values[CHANNELS];
  if (!accept(sample, values)) return 0;
  state->position++;
  if (!gather(state, values)) return 0;
  classify(state, state->window, answer->probabilities);
  remember(state, answer->probabilities);
  decide(state, answer);
{% if "novelty" in blocks %}
  judge(state, answer);
{% endif %}
  slide(state);
  answer->first = state->position - 1;
  answer->count = 1;
  return 1;
}

int {{ name }}_flush(model_memory *state, model_answer *answer) {
  (void)answer;
  {{ name }}_reset(state);
  return 0;
}
