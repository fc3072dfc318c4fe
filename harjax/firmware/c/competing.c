/* Groups of eight random kernels, which compete at each step. Each has nine taps on three series. */
enum { GROUPS = 16, RIVALS = 8 };

typedef struct {
  const int8_t *taps;
  const uint16_t *read; /* the three series of each group */
  const uint16_t *sensors; /* that each series belongs to */
  const uint16_t *dilations;
  int dilation_count, stride;
} competing_plan;

/* Fill `x` with the steps of each series. Each sensor is centred, and has a spread of 1. */
FUNCTION void fill_steps(const summary *net, const competing_plan *plan, const float *window, float *x) {
  int length = net->series.length, count = net->series.count, steps = length / plan->stride;
  float *variances = x + (int32_t)count * steps, *sizes = variances + count, *samples = sizes + count;
  for (int series = 0; series < count; series++) {
    fill_series(&net->series, window, series, samples);
    sizes[series] = largest_size(samples, length);
    float mean = sum_of(samples, length) / (float)length;
    for (int t = 0; t < length; t++) samples[t] -= mean;
    variances[series] = mean_product(samples, samples, length);
    for (int step = 0; step < steps; step++) {
      const float *piece = samples + length % plan->stride + step * plan->stride;
      x[(int32_t)series * steps + step] = sum_of(piece, plan->stride) / (float)plan->stride;
    }
  }
  for (int series = 0; series < count; series++) {
    float variance = 0, size = 0, axes = 0;
    for (int other = 0; other < count; other++) {
      if (plan->sensors[other] != plan->sensors[series]) continue;
      variance += variances[other];
      size += sizes[other];
      axes += 1;
    }
    float spread = root(variance / axes) + 1e-3f * size / axes + 1e-12f;
    for (int step = 0; step < steps; step++) x[(int32_t)series * steps + step] /= spread;
  }
}

/* Give the responses of one group at one step. */
FUNCTION void respond(const competing_plan *plan, int group, const float *x, int step, int steps, float *responses) {
  int dilation = plan->dilations[group / GROUPS];
  const int8_t *taps = plan->taps + (int32_t)group * RIVALS * 27;
  clear(responses, RIVALS);
  for (int tap = 0; tap < 9; tap++) {
    int t = step + (tap - 4) * dilation;
    t = t < 0 ? 0 : t < steps ? t : steps - 1;
    for (int i = 0; i < 3; i++) {
      float value = x[(int32_t)plan->read[3 * group + i] * steps + t] / 127;
      for (int rival = 0; rival < RIVALS; rival++) responses[rival] += value * (float)taps[27 * rival + 3 * tap + i];
    }
  }
}

/* The features are numbered from `number` on. `x` has room for two more steps than each series has, and a window. */
FUNCTION void add_competing(const summary *net, const competing_plan *plan, int32_t number, const float *window,
                            float *x, float *sums) {
  int steps = net->series.length / plan->stride;
  fill_steps(net, plan, window, x);
  for (int group = 0; group < plan->dilation_count * GROUPS; group++) {
    float responses[RIVALS], leads[2 * RIVALS * 2]; /* by sign and rival, early and late */
    clear(leads, 2 * RIVALS * 2);
    for (int step = 0; step < steps; step++) {
      float late = (float)step / (float)(steps - 1);
      respond(plan, group, x, step, steps, responses);
      for (float *lead = leads; lead < leads + 2 * RIVALS * 2;) {
        float bar = 0.7f * larger(responses[position_of_largest(responses, RIVALS)], 0);
        for (int rival = 0; rival < RIVALS; rival++) {
          float share = larger(responses[rival] - bar, 0) * 2 / (float)steps;
          *lead++ += share * (1 - late);
          *lead++ += share * late;
          responses[rival] = -responses[rival];
        }
      }
    }
    int32_t first = number + (int32_t)(group / GROUPS) * 2 * RIVALS * GROUPS * 2 + group % GROUPS * 2;
    for (int i = 0; i < 2 * RIVALS * 2; i++) add_feature(net, first + i / 2 * GROUPS * 2 + i % 2, root(leads[i] + 1e-3f), sums);
  }
}
