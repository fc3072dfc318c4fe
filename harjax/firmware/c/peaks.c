/* The filtered length of one sensor, whose channels have a weight of 1. */
FUNCTION void peaks_logits(const float *channels, const float *taps, const float *gains, const float *offsets,
                           const float *scaling, int length, const float *window, float *logits) {
  float filtered = 0;
  for (int t = 0; t < length; t++) {
    float square = 0;
    for (int c = 0; c < CHANNELS; c++) {
      const float *row = scaling + 4 * c;
      float value = (between(window[t * CHANNELS + c], row[0], row[1]) - row[2]) * row[3];
      square += channels[c] * value * value;
    }
    filtered += taps[t] * root(square);
  }
  for (int k = 0; k < CLASSES; k++) logits[k] = filtered * gains[k] + offsets[k];
}
