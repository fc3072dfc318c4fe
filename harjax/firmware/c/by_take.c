/* Add the probabilities of a window to the take's, for so many samples. */
FUNCTION void add_to_take(model_memory *state, const float *window, float samples, float *probabilities) {
  classify(state, window, probabilities);
  for (int k = 0; k < CLASSES; k++) state->totals[k] += samples * probabilities[k];
}

{% if "stretching" in blocks %}
/* Stretch the first `count` rows of the piece to a window, and add that to the take. */
FUNCTION void add_piece(model_memory *state, int32_t count, float *probabilities) {
  for (int32_t t = 0; t < WINDOW; t++) {
    int32_t left = t * (count - 1) / (WINDOW - 1), right = left + 1 < count ? left + 1 : left;
    float share = (float)(t * (count - 1) % (WINDOW - 1)) / (WINDOW - 1);
    for (int c = 0; c < CHANNELS; c++)
      state->window[t * CHANNELS + c] =
          state->piece[left * CHANNELS + c] * (1 - share) + state->piece[right * CHANNELS + c] * share;
  }
  add_to_take(state, state->window, (float)count, probabilities);
}

{% endif %}
{% if "pooling" in blocks %}
/* Each row of the piece is the mean of 2 to the power of `halvings` samples. When it is full, its pairs are merged. */
FUNCTION void take_sample(model_memory *state, const float *sample, float *probabilities) {
  (void)probabilities;
  if (!state->in_row) {
    if (state->filled == HOP) {
      for (int32_t i = 0; i < HOP / 2 * CHANNELS; i++) {
        const float *pair = state->piece + i + i / CHANNELS * CHANNELS;
        state->piece[i] = (pair[0] + pair[CHANNELS]) / 2;
      }
      state->filled = HOP / 2;
      if (state->halvings < 30) state->halvings++;
    }
    clear(state->piece + state->filled++ * CHANNELS, CHANNELS);
  }
  float *row = state->piece + (state->filled - 1) * CHANNELS;
  state->in_row++;
  for (int c = 0; c < CHANNELS; c++) row[c] += (sample[c] - row[c]) / (float)state->in_row;
  if (state->in_row >> state->halvings) state->in_row = 0;
}
{% elif "stretching" in blocks %}
/* A long take is cut into pieces of HOP samples. The last may be half as long again. */
FUNCTION void take_sample(model_memory *state, const float *sample, float *probabilities) {
  copy(state->piece + state->filled++ * CHANNELS, sample, CHANNELS);
  if (state->filled < 2 * HOP - HOP / 2) return;
  add_piece(state, HOP, probabilities);
  state->filled -= HOP;
  copy(state->piece, state->piece + HOP * CHANNELS, (int)state->filled * CHANNELS);
}
{% else %}
FUNCTION void take_sample(model_memory *state, const float *sample, float *probabilities) {
  add_to_take(state, sample, 1, probabilities);
}
{% endif %}

/* The count of samples as a float, without the library's conversion from 64 bits. */
FUNCTION float samples_seen(const model_memory *state) {
  return (float)(uint32_t)(state->position >> 32) * 4294967296.0f + (float)(uint32_t)state->position;
}

int {{ name }}_push(model_memory *state, const float *sample, model_answer *answer) {
  float values[CHANNELS];
  if (!accept(sample, values)) return 0;
  state->position++;
{% if "novelty" in blocks %}
  add_to_sums(state->sums, values, samples_seen(state));
{% endif %}
  take_sample(state, values, answer->probabilities);
  return 0;
}

int {{ name }}_flush(model_memory *state, model_answer *answer) {
  if (!state->position) return 0;
{% if "stretching" in blocks %}
  add_piece(state, state->filled, answer->probabilities);
{% endif %}
  remember(state, state->totals);
  decide(state, answer);
{% if "novelty" in blocks %}
  describe(state->sums, samples_seen(state), state->descriptions);
  int dead = is_frozen(state->descriptions) && !may_freeze(answer->label);
  if (dead || outside(state->descriptions, answer->label)) make_unknown(answer);
{% endif %}
  answer->first = state->position - 1;
  answer->count = 1;
  {{ name }}_reset(state);
  return 1;
}
