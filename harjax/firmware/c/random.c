/* The responses of a window to fixed random convolutions. Each has nine taps on up to three channels. */
typedef struct {
  const float *taps;
  const uint16_t *channels;
  const uint16_t *dilations;
  int dilation_count, kernels, stride;
} random_plan;

FUNCTION void add_random(const summary *net, const random_plan *plan, const float *window, float *response, float *sums) {
  int length = net->series.length, positions = (length + plan->stride - 1) / plan->stride;
  float least = 1e-4f * largest_size(window, (int32_t)length * CHANNELS) + 1e-12f;
  for (int kernel = 0; kernel < plan->dilation_count * plan->kernels; kernel++) {
    int dilation = plan->dilations[kernel / plan->kernels];
    float squares = 0;
    for (int p = 0; p < positions; p++) {
      const float *taps = plan->taps + 27 * (int32_t)kernel;
      float sum = 0;
      for (int tap = -4; tap <= 4; tap++) {
        int t = p * plan->stride + tap * dilation;
        t = t < 0 ? 0 : t < length ? t : length - 1;
        for (int i = 0; i < 3; i++) sum += *taps++ * window[t * CHANNELS + plan->channels[3 * kernel + i]];
      }
      response[p] = sum;
      squares += sum * sum;
    }
    float size = root(squares / (float)positions) + least;
    int32_t number = kernel / plan->kernels * 5 * plan->kernels + kernel % plan->kernels;
    add_feature(net, number, logarithm(size), sums);
    for (int level = 0; level < 2; level++) {
      float share = 0, when = 0;
      for (int p = 0; p < positions; p++) {
        float above = between(4 * (response[p] / size - (float)level), -1, 1) / (float)positions;
        share += above;
        when += above * (2 * (float)p / (float)(positions - 1) - 1);
      }
      add_feature(net, number + (1 + 2 * level) * plan->kernels, share, sums);
      add_feature(net, number + (2 + 2 * level) * plan->kernels, when, sums);
    }
  }
}
