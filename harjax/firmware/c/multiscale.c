/* What a series keeps of its latest steps, with the newest first. */
enum { SHORT = 4, LONG = 16, MEANS = 2 * LONG - 1, KEPT_OF_A_SERIES = MEANS + LONG + 1, INPUTS_OF_A_SERIES = 11 };

/* Give one series of a sample, scaled. Each of `pairs` is two sensors, for the part of the first along the second. */
FUNCTION float series_value(const dense *net, const uint16_t *pairs, int series, const float *sample) {
  if (series < CHANNELS) return scaled(net->scaling, series, sample[series]);
  float product = 0, square = 0;
  for (int i = 0; i < 3; i++) {
    int first = pairs[6 * (series - CHANNELS) + i], second = pairs[6 * (series - CHANNELS) + 3 + i];
    float along = between(sample[second], net->scaling[4 * second], net->scaling[4 * second + 1]);
    product += along * between(sample[first], net->scaling[4 * first], net->scaling[4 * first + 1]);
    square += along * along;
  }
  return scaled(net->scaling, series, product / (root(square) + 1e-6f));
}

/* Give how far the first of some values lies from their mean. */
FUNCTION float swing(const float *values, int count) {
  float sum = 0;
  for (int i = 1; i < count; i++) sum += values[0] - values[i];
  return sum / (float)count;
}

FUNCTION void add_series(const dense *net, const uint16_t *pairs, int series, const float *samples, float *means,
                         float *partial) {
  float *motions = means + MEANS, *latest = motions + LONG;
  for (int i = MEANS + LONG - 1; i > 0; i--) ((volatile float *)means)[i] = means[i - 1];
  means[0] = motions[0] = 0;
  for (int t = 0; t < net->hop; t++) {
    float value = series_value(net, pairs, series, samples + t * CHANNELS);
    means[0] += value / (float)net->hop;
    motions[0] += absolute(value - *latest) / (float)net->hop;
    *latest = value;
  }

  int count = net->inputs / INPUTS_OF_A_SERIES, input = series;
  add_input(net, input, means[0], partial);
  add_input(net, input += count, absolute(means[0]), partial);
  add_input(net, input += count, logarithm(1 + net->detail * motions[0]), partial);
  for (int scale = SHORT; scale <= LONG; scale *= LONG / SHORT) {
    float change = swing(means, scale);
    add_input(net, input += count, logarithm(1 + net->detail * absolute(change)) * (change < 0 ? -0.5f : 0.5f), partial);
    add_input(net, input += count, logarithm(1 + net->detail * sum_of(motions, scale) / (float)scale), partial);
    for (int span = SHORT; span <= LONG; span *= LONG / SHORT) {
      float size = 0;
      for (int back = 0; back < span; back++) size += absolute(swing(means + back, scale)) / (float)span;
      add_input(net, input += count, logarithm(1 + net->detail * size), partial);
    }
  }
}

/* Take so many steps, and give the logits of the last. */
FUNCTION void multiscale_logits(const dense *net, const uint16_t *pairs, const float *samples, int steps, float *recent,
                                float *partial, kept *past, uint32_t *places, float *x, float *logits) {
  for (int step = 0; step < steps; step++, samples += net->hop * CHANNELS) {
    for (int series = 0; series < net->inputs / INPUTS_OF_A_SERIES; series++)
      add_series(net, pairs, series, samples, recent + series * KEPT_OF_A_SERIES, partial);
    end_step(net, partial, past, places, x);
  }
  apply(net->layers + 1 + net->block_count, x, net->layers->outputs, logits);
}
