/* Statistics of each series and of its spectrum, and the correlations between series. */
typedef struct {
  series_set series; /* of the window, or of its outline */
  const float *waves; /* for each sample: the taper, a cosine and a sine */
  const uint16_t *numbers; /* the seven quantiles' ranks, the lags, and the end of each band */
  const uint16_t *pairs; /* two series, and the numbers of their two features */
  int lags, bands, pair_count;
} rich_plan;

typedef struct {
  float mean, spread, roughness;
} moments;

FUNCTION float mean_product(const float *a, const float *b, int count) {
  float sum = 0;
  for (int t = 0; t < count; t++) sum += a[t] * b[t];
  return sum / (float)count;
}

/* Centre a series and divide it by its spread. */
FUNCTION moments standardise(float *x, int length) {
  moments found;
  float least = 1e-3f * largest_size(x, length) + 1e-12f;
  float changes = 0;
  found.mean = sum_of(x, length) / (float)length;
  for (int t = 1; t < length; t++) changes += (x[t] - x[t - 1]) * (x[t] - x[t - 1]);
  found.roughness = root(changes / (float)(length - 1)) + least;
  for (int t = 0; t < length; t++) x[t] -= found.mean;
  found.spread = root(mean_product(x, x, length)) + least;
  for (int t = 0; t < length; t++) x[t] /= found.spread;
  return found;
}

FUNCTION void sort(float *x, int count) {
  for (int gap = count / 2; gap > 0; gap = gap == 2 ? 1 : gap * 5 / 11)
    for (int i = gap; i < count; i++) {
      float value = x[i];
      int at = i;
      for (; at >= gap && x[at - gap] > value; at -= gap) x[at] = x[at - gap];
      x[at] = value;
    }
}

/* `z` is tapered in place, and `power` has room for half of it. */
FUNCTION void add_spectrum(const summary *net, const rich_plan *plan, int32_t number, float *z, float spread,
                         float *power, float *sums) {
  int length = plan->series.length, bins = length / 2;
  for (int t = 0; t < length; t++) z[t] *= plan->waves[3 * t];
  for (int k = 1; k <= bins; k++) {
    float real = 0, imaginary = 0;
    for (int t = 0, at = 0; t < length; t++, at = at + k < length ? at + k : at + k - length) {
      real += z[t] * plan->waves[3 * at + 1];
      imaginary += z[t] * plan->waves[3 * at + 2];
    }
    power[k - 1] = real * real + imaginary * imaginary + 1e-6f;
  }
  float total = sum_of(power, bins), entropy = 0, peak = 0, weights = 0;
  for (int k = 0; k < bins; k++) {
    float share = power[k] / total, weight = share * share * share * share;
    entropy -= share * logarithm(share);
    peak += weight * logarithm((float)(k + 1));
    weights += weight;
  }
  add_feature(net, number++, entropy, sums);
  add_feature(net, number++, peak / weights, sums);
  for (int band = 0, first = 0; band < plan->bands; band++) {
    int end = plan->numbers[7 + plan->lags + band];
    add_feature(net, number++, logarithm(sum_of(power + first, end - first)) + 2 * logarithm(spread), sums);
    first = end;
  }
}

FUNCTION void add_shape(const summary *net, int32_t number, const float *z, int length, moments stats, float *sums) {
  float found[5];
  clear(found, 5);
  for (int t = 0; t < length; t++) {
    found[0] += z[t] * z[t] * z[t];
    found[2] += z[t] * z[t] * z[t] * z[t];
    if (!t) continue;
    float change = (z[t] - z[t - 1]) * stats.spread / stats.roughness;
    found[1] += change * change * change;
    found[3] += squash(10 * z[t]) * squash(10 * z[t - 1]);
    found[4] += squash(10 * change);
  }
  add_feature(net, number++, logarithm(stats.spread), sums);
  add_feature(net, number++, logarithm(stats.roughness), sums);
  for (int i = 0; i < 5; i++) {
    float mean = found[i] / (float)(i == 0 || i == 2 ? length : length - 1);
    add_feature(net, number++, i == 2 ? logarithm(1 + mean) : mean, sums);
  }
}

/* The features are numbered from `first` on. `z` has room for two series. */
FUNCTION void add_rich(const summary *net, const rich_plan *plan, int32_t first, const float *window, float *z,
                       float *sums) {
  int length = plan->series.length;
  float *other = z + length;
  int32_t number = first;
  for (int series = 0; series < plan->series.count; series++) {
    fill_series(&plan->series, window, series, z);
    copy(other, z, length);
    sort(other, length);
    moments stats = standardise(z, length);
    add_feature(net, number++, stats.mean, sums);
    for (int i = 0; i < 7; i++) add_feature(net, number++, other[plan->numbers[i]], sums);
    for (int i = 0; i < 4; i++) {
      int start = length * i / 4, count = length * (i + 1) / 4 - start;
      add_feature(net, number++, stats.spread * sum_of(z + start, count) / (float)count, sums);
    }
    add_shape(net, number, z, length, stats, sums);
    number += 7;
    for (int i = 0; i < plan->lags; i++) {
      int lag = plan->numbers[7 + i];
      add_feature(net, number++, mean_product(z + lag, z, length - lag), sums);
    }
    add_spectrum(net, plan, number, z, stats.spread, other, sums);
    number += 2 + plan->bands;
  }

  for (const uint16_t *pair = plan->pairs; pair < plan->pairs + 4 * plan->pair_count; pair += 4) {
    if (pair == plan->pairs || pair[0] != pair[-4]) { /* or else the pair before has left it in `z` */
      fill_series(&plan->series, window, pair[0], z);
      standardise(z, length);
    }
    fill_series(&plan->series, window, pair[1], other);
    moments second = standardise(other, length);
    float turning = 0;
    for (int t = 1; t < length; t++) turning += (z[t] + z[t - 1]) / 2 * (other[t] - other[t - 1]);
    add_feature(net, first + pair[2], mean_product(z, other, length), sums);
    add_feature(net, first + pair[3], turning * second.spread / second.roughness / (float)length, sums);
  }
}
