{% include "sliding.c" %}

/* Take one sample, and say whether the decoder got another step. The first WARM_UP only fill the network's memory. */
FUNCTION int feed(model_memory *state, const float *sample, float *probabilities) {
  if (!gather(state, sample)) return 0;
  classify(state, state->window, probabilities);
  slide(state);
  if (state->warmed < WARM_UP) return ++state->warmed, 0;
  remember(state, probabilities);
  state->unclassified -= HOP;
  return 1;
}

{% if "novelty" in blocks %}
FUNCTION void watch(model_memory *state, const float *sample) {
  add_to_sums(state->sums, sample, (float)++state->in_block);
  if (state->in_block < BLOCK) return;
  copy(state->descriptions, state->descriptions + DESCRIPTION, (BLOCKS - 1) * DESCRIPTION);
  describe(state->sums, BLOCK, state->descriptions + (BLOCKS - 1) * DESCRIPTION);
  state->in_block = 0;
  if (state->described < BLOCKS) state->described++;
}

/* A step is judged by the latest block that had ended REACH samples into it. */
FUNCTION void judge(model_memory *state, model_answer *answer) {
  int32_t behind = state->unlabelled - REACH - state->in_block;
  int32_t back = behind > 0 ? (behind + BLOCK - 1) / BLOCK : 0;
  int described = back < state->described;
  const float *description = state->descriptions + (described ? BLOCKS - 1 - back : 0) * DESCRIPTION;
  int dead = is_dead(state, described && is_frozen(description)) && !may_freeze(answer->label);
  if (described && !dead && !outside(description, answer->label))
    state->strange = 0;
  else if (state->strange < PATIENCE)
    state->strange++;
  if (state->strange == PATIENCE) make_unknown(answer);
}

{% endif %}
/* After the decoder has got a step, give the label that is LAG steps older, if there is one. */
FUNCTION int answer_step(model_memory *state, model_answer *answer) {
  if (state->waited < LAG) return ++state->waited, 0;
  decide(state, answer);
{% if "novelty" in blocks %}
  judge(state, answer);
{% endif %}
  answer->first = state->position;
  answer->count = HOP;
  state->position += HOP;
  state->unlabelled -= HOP;
{% if "moments" in blocks %}
  int32_t last = HOP - 1 + (state->unlabelled < 0 ? state->unlabelled : 0); /* of the step's samples so far */
  answer->first += (uint32_t)(last < HOP / 2 ? last : HOP / 2);
  answer->count = 1;
  return answer->label != NULL_LABEL;
{% else %}
  return 1;
{% endif %}
}

int {{ name }}_push(model_memory *state, const float *sample, model_answer *answer) {
  float values[CHANNELS];
  if (!accept(sample, values)) return 0;
  copy(state->latest, values, CHANNELS);
  if (!state->begun) { /* before a recording, its first sample repeats */
    state->begun = 1;
    state->filled = LEAD < 0 ? LEAD : 0;
    for (int32_t i = 0; i < LEAD; i++) feed(state, values, answer->probabilities);
  }
  state->unlabelled++;
  state->unclassified++;
{% if "novelty" in blocks %}
  watch(state, values);
{% endif %}
  return feed(state, values, answer->probabilities) && answer_step(state, answer);
}

int {{ name }}_flush(model_memory *state, model_answer *answer) {
  while (state->unlabelled > 0) {
    if (state->unclassified <= 0) {
      clear(answer->probabilities, CLASSES);
      remember(state, answer->probabilities);
    } else if (!feed(state, state->latest, answer->probabilities)) {
      continue;
    }
    if (!answer_step(state, answer)) continue;
{% if "moments" not in blocks %}
    if (state->unlabelled < 0) answer->count = (uint32_t)(HOP + state->unlabelled);
{% endif %}
    return 1;
  }
  {{ name }}_reset(state);
  return 0;
}
