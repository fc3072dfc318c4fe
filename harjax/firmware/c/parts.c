/* Statistics of the eighths, the quarters and the halves of each series. They are numbered from `number` on. */
FUNCTION void add_parts(const summary *net, int32_t number, const float *window, float *x, float *sums) {
  for (int series = 0; series < net->series.count; series++) {
    fill_series(&net->series, window, series, x);
    float least = 1e-3f * largest_size(x, net->series.length) + 1e-12f;
    for (int count = 15, step = net->series.length / 16; count >= 3; count /= 2, step *= 2) {
      for (int i = 0; i < count; i++) {
        float low = 3e38f, high = -3e38f, motion = 0;
        for (int t = i * step; t < (i + 2) * step; t++) {
          low = smaller(x[t], low);
          high = larger(x[t], high);
          motion += absolute(t ? x[t] - x[t - 1] : x[1] - x[0]);
        }
        add_feature(net, number + i, sum_of(x + i * step, 2 * step) / (float)(2 * step), sums);
        add_feature(net, number + i + count, low, sums);
        add_feature(net, number + i + 2 * count, high, sums);
        add_feature(net, number + i + 3 * count, logarithm(high - low + least), sums);
        add_feature(net, number + i + 4 * count, logarithm(motion / (float)(2 * step) + least), sums);
      }
      number += 5 * count;
    }
  }
}
