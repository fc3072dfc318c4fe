/* Turning a window so that gravity lies along z and the main motion along x, as levelling.py does.
 * Each row of `triads` has a sensor's channels, those of the accelerometer beside it, and whether there is one.
 */
SMALL float dot(const float *a, const float *b) { return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]; }

FUNCTION void vector_at(const float *sample, const uint16_t *channels, float *vector) {
  for (int i = 0; i < 3; i++) vector[i] = sample[channels[i]];
}

/* Scale a vector to a length of 1, unless it is hardly longer than `least`. */
FUNCTION void direction(float *vector, float least) {
  float factor = 1 / (root(dot(vector, vector)) + least + 1e-30f);
  for (int i = 0; i < 3; i++) vector[i] *= factor;
}

/* Give the rows forward, sideways and up. */
FUNCTION void find_frame(const uint16_t *channels, const float *window, int samples, float *frame) {
  float *forward = frame, *up = frame + 6, mean[3], square = 0, value[3];
  clear(frame, 9);
  for (int t = 0; t < samples; t++) {
    vector_at(window + t * CHANNELS, channels, value);
    square += dot(value, value) / (float)samples;
    for (int i = 0; i < 3; i++) up[i] += value[i] / (float)samples;
  }
  copy(mean, up, 3);
  direction(up, 1e-6f * root(square));
  for (int pass = 0; pass < 3; pass++) {
    float sum[3];
    clear(sum, 3);
    for (int t = 0; t < samples; t++) {
      vector_at(window + t * CHANNELS, channels, value);
      for (int i = 0; i < 3; i++) value[i] -= mean[i];
      float vertical = dot(value, up);
      for (int i = 0; i < 3; i++) value[i] -= vertical * up[i];
      float weight = (pass ? dot(value, forward) : vertical) / (float)samples;
      for (int i = 0; i < 3; i++) sum[i] += weight * value[i];
    }
    copy(forward, sum, 3);
    direction(forward, 1e-7f * square);
  }
  for (int i = 0; i < 3; i++)
    frame[3 + i] = up[(i + 1) % 3] * forward[(i + 2) % 3] - up[(i + 2) % 3] * forward[(i + 1) % 3];
}

/* With `singly`, each sample has its own up and no forward. So has a sensor with no accelerometer, along itself. */
FUNCTION void level(const uint16_t *triads, const float *window, int samples, int singly, float *levelled) {
  copy(levelled, window, samples * CHANNELS);
  for (const uint16_t *row = triads; row < triads + 7 * TRIADS; row += 7) {
    float frame[9], value[3], *up = frame + 6;
    int has_frame = row[6] && !singly;
    if (has_frame) find_frame(row + 3, window, samples, frame);
    for (int t = 0; t < samples; t++) {
      float *out = levelled + t * CHANNELS;
      vector_at(window + t * CHANNELS, row, value);
      if (has_frame) {
        for (int i = 0; i < 3; i++) out[row[i]] = dot(value, frame + 3 * i);
        continue;
      }
      vector_at(window + t * CHANNELS, row + 3, up);
      direction(up, 0);
      float vertical = dot(value, up);
      for (int i = 0; i < 3; i++) value[i] -= vertical * up[i];
      out[row[0]] = row[0] == row[3] ? 0 : root(dot(value, value));
      out[row[1]] = 0;
      out[row[2]] = vertical;
    }
  }
}
