/* The peer's firmware: the features of small_forest.py in front of emlearn's trees, behind harjax's interface. */
#include "model.h"
#include "trees.h"

static float root(float value) {
  __asm__("vsqrt.f32 %0, %0" : "+t"(value));
  return value;
}

static float at(const model_state *state, int time, int channel) {
  return state->samples[(state->next + LENGTH - state->filled + time) % LENGTH][channel];
}

static void moments(const model_state *state, int channel, int first, int stop, float *out) {
  float sum = 0, squares = 0;
  for (int t = first; t < stop; t++) {
    float value = at(state, t, channel);
    sum += value;
    squares += value * value;
  }
  out[0] = sum / (stop - first);
  float variance = squares / (stop - first) - out[0] * out[0];
  out[1] = root(variance > 0 ? variance : 0);
}

static int classify(model_state *state) {
  enum { EACH = 6 + 2 * PARTS };
  float found[CHANNELS][EACH];
  int16_t features[CHANNELS * EACH];
  int size = state->filled;
  for (int c = 0; c < CHANNELS; c++) moments(state, c, 0, size, found[c]);
  for (int c = 0; c < CHANNELS; c++) {
    int other = c / 3 * 3 + (c + 1) % 3;
    float last = at(state, 0, c), low = last, high = last, change = 0, product = 0;
    for (int t = 0; t < size; t++) {
      float value = at(state, t, c);
      low = value < low ? value : low;
      high = value > high ? value : high;
      change += value > last ? value - last : last - value;
      product += (value - found[c][0]) * (at(state, t, other) - found[other][0]);
      last = value;
    }
    found[c][2] = low;
    found[c][3] = high;
    found[c][4] = change / size;
    found[c][5] = 10000 * product / size / (found[c][1] * found[other][1] + 1);
    for (int p = 0; p < PARTS; p++) moments(state, c, size * p / PARTS, size * (p + 1) / PARTS, &found[c][6 + 2 * p]);
    for (int i = 0; i < EACH; i++) features[c * EACH + i] = (int16_t)found[c][i];
  }

  state->votes[state->answers++ % VOTES] = (uint8_t)trees_predict(features, CHANNELS * EACH);
  uint8_t counts[CLASSES] = {0};
  int best = 0;
  for (int i = 0; i < VOTES; i++) counts[state->votes[i]]++;
  for (int i = 0; i < CLASSES; i++) best = counts[i] > counts[best] ? i : best;
  return best;
}

void model_reset(model_state *state) { state->next = state->filled = state->answers = state->seen = 0; }

int model_push(model_state *state, const float *sample, model_label *label) {
  static const float scales[CHANNELS] = SCALES;
  for (int c = 0; c < CHANNELS; c++) state->samples[state->next][c] = (int16_t)(sample[c] * scales[c]);
  state->next = (state->next + 1) % LENGTH;
  state->filled += state->filled < LENGTH;
  if (!HOP || ++state->seen < HOP || state->filled < LENGTH) return 0;
  state->seen = 0;
  label->label = classify(state);
  return 1;
}

int model_flush(model_state *state, model_label *label) {
  int answers = !HOP && state->filled;
  if (answers) label->label = classify(state);
  model_reset(state);
  return answers;
}
