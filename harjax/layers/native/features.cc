// The features of transforms/: the rich ones, those of parts, and the competing ones. Each lane of a vector is another window.
// Tables of whole numbers arrive as floats, as every operand does.
#include "call.h"
#include "squash.h"
#include "transpose.h"

namespace {

typedef int32_t whole __attribute__((vector_size(sizeof(vec))));

inline vec larger(vec a, vec b) { return a > b ? a : b; }
inline vec smaller(vec a, vec b) { return a < b ? a : b; }

inline vec root(vec x) {
  for (i64 i = 0; i < W; ++i) x[i] = __builtin_sqrtf(x[i]);
  return x;
}

// For positive numbers. The exponent is taken out, which leaves a number near 1 for the series of atanh.
inline vec logarithm(vec x) {
  const whole exponent = ((whole)x - 0x3f3504f3) >> 23;
  const vec rest = (vec)((whole)x - (exponent << 23));
  const vec s = (rest - 1.f) / (rest + 1.f), s2 = s * s;
  const vec series = 2.f * s * (1.f + s2 * (1.f / 3 + s2 * (1.f / 5 + s2 * (1.f / 7 + s2 * (1.f / 9)))));
  return series + __builtin_convertvector(exponent, vec) * 0.69314718f;
}

// The mean of term(t) over [0, count). Two sums keep the adder busy.
template <class Term>
inline vec mean(i64 count, Term term) {
  vec even{}, odd{};
  for (i64 t = 0; t + 1 < count; t += 2) even += term(t), odd += term(t + 1);
  if (count % 2) even += term(count - 1);
  return (even + odd) / float(count);
}

inline vec largest_size(const vec* x, i64 count) {
  vec size{};
  for (i64 t = 0; t < count; ++t) size = larger(size, larger(x[t], -x[t]));
  return size;
}

// Batcher's merge exchange, whose comparisons do not depend on the values. So they are listed once, and then replayed.
class Sorter {
 public:
  void sort(vec* x, i64 count) {
    if (count != length) plan(count);
    for (const int32_t *pair = pairs, *end = pairs + 2 * comparisons; pair < end; pair += 2) {
      vec &low = x[pair[0]], &high = x[pair[1]];
      const vec a = low, b = high;
      low = smaller(a, b), high = larger(a, b);
    }
  }

 private:
  void plan(i64 count) {
    i64 top = 1, levels = 1;
    while (2 * top < count) top *= 2, ++levels;
    int32_t* pair = pairs = memory.reserve(count * levels * (levels + 1) / 2);
    for (i64 p = top; p > 0; p /= 2)
      for (i64 q = top, first = 0, apart = p; apart > 0; apart = q - p, q /= 2, first = p)
        for (i64 block = first; block < count - apart; block += 2 * p)
          for (i64 i = block; i < least(block + p, count - apart); ++i) *pair++ = i, *pair++ = i + apart;
    comparisons = (pair - pairs) / 2;
    length = count;
  }

  Buffer<int32_t> memory;
  int32_t* pairs = nullptr;
  i64 length = 0, comparisons = 0;
};

// The series of up to W windows: their channels, and then their invariants.
struct Series {
  i64 length, channels, count;
  const float* invariants;  // for each: its kind, its sensor's axes, and those whose mean points up

  Series(const Tensor& windows, const Tensor& table)
      : length(windows.shape[1]), channels(windows.shape[2]), count(channels + table.shape[0]), invariants(table.data) {
    REQUIRE(table.shape[1] == 7 && length >= 8);
  }

  void fill_invariant(const float* row, const vec* series, vec* to) const {
    enum { kLength, kVertical, kHorizontal };
    const vec* axes[3];
    vec up[3];
    for (i64 i = 0; i < 3; ++i) {
      axes[i] = series + i64(row[1 + i]) * length;
      up[i] = mean(length, [gravity = series + i64(row[4 + i]) * length](i64 t) { return gravity[t]; });
    }
    const vec size = root(up[0] * up[0] + up[1] * up[1] + up[2] * up[2]) + 1e-6f;
    for (vec& part : up) part /= size;
    for (i64 t = 0; t < length; ++t) {
      const vec x = axes[0][t], y = axes[1][t], z = axes[2][t];
      const vec square = x * x + y * y + z * z, along = x * up[0] + y * up[1] + z * up[2];
      const vec a = x - along * up[0], b = y - along * up[1], c = z - along * up[2];
      to[t] = row[0] == kVertical ? along : root(row[0] == kLength ? square : a * a + b * b + c * c + 1e-6f * square);
    }
  }

  // `scratch` has room for the samples.
  void fill(const float* windows, i64 present, vec* series, vec* scratch) const {
    transpose(windows, present, length * channels, length * channels, reinterpret_cast<float*>(scratch), W);
    for (i64 c = 0; c < channels; ++c)
      for (i64 t = 0; t < length; ++t) series[c * length + t] = scratch[t * channels + c];
    for (i64 s = channels; s < count; ++s) fill_invariant(invariants + 7 * (s - channels), series, series + s * length);
  }
};

// Calls body(series, scratch, features) for each W windows. The scratch has room for all series and three more.
template <class Body>
void describe(const Tensor& windows, const Series& layout, const Tensor& result, Body body) {
  const i64 count = windows.shape[0], features = result.shape[1], values = layout.count * layout.length;
  divide(count, W, windows.size * 200, [&](i64 first, i64 last) {
    thread_local Buffer<vec> memory;
    vec* series = memory.reserve(2 * values + 3 * layout.length + 2 * layout.count + features);
    vec *found = series + values, *scratch = found + features;
    for (; first < last; first += W) {
      const i64 present = least(W, last - first);
      layout.fill(windows.data + first * layout.length * layout.channels, present, series, scratch);
      body(series, scratch, found);
      for (i64 i = 0; i < present; ++i)
        for (i64 f = 0; f < features; ++f) result.data[(first + i) * features + f] = found[f][i];
    }
  });
}

// Gives the power in each bin. `waves` is [4 bins, time, cosines and sines, bin], with time counted about the middle.
// The window is folded about its middle, which halves the products. If `times` is a quarter of its length, each half is
// folded too, and then a bin needs either the sums or the differences, by whether its frequency is odd or even.
void fill_power(const vec* z, const Tensor& taper, const Tensor& waves, vec* folded, vec* power) {
  const i64 length = taper.size, half = (length + 1) / 2, times = waves.shape[1];
  for (i64 t = 0; t < half; ++t) {
    folded[2 * t] = (z[t] + z[length - 1 - t]) * taper.data[t];
    folded[2 * t + 1] = (z[t] - z[length - 1 - t]) * taper.data[t];
  }
  const vec *odd = folded, *even = folded;
  if (times < half) {
    vec* further = folded + 2 * half;
    for (i64 t = 0; t < times; ++t) {
      const vec sum = folded[2 * (half - 1 - t)], difference = folded[2 * (half - 1 - t) + 1];
      further[2 * t] = folded[2 * t] + sum, further[2 * t + 1] = folded[2 * t + 1] - difference;
      folded[2 * t] -= sum, folded[2 * t + 1] += difference;
    }
    even = further;
  }

  const float* row = waves.data;
  for (i64 bin = 0; bin < 4 * waves.shape[0]; bin += 4) {
    vec real[4] = {}, imaginary[4] = {};
    for (i64 t = 0; t < times; ++t, row += 8) {
#pragma GCC unroll 4
      for (i64 k = 0; k < 4; ++k) {
        const vec* values = (k % 2 ? even : odd) + 2 * t;  // the first bin has a frequency of 1
        real[k] += values[0] * row[k], imaginary[k] += values[1] * row[4 + k];
      }
    }
#pragma GCC unroll 4
    for (i64 k = 0; k < 4; ++k) power[bin + k] = real[k] * real[k] + imaginary[k] * imaginary[k] + 1e-6f;
  }
}

vec* add_spectrum(const vec* power, i64 bins, const Tensor& ends, vec spread, vec* found) {
  const vec inverse = 1.f / (mean(bins, [=](i64 k) { return power[k]; }) * float(bins));
  vec entropy{}, peak{}, weights{};
  for (i64 k = 0; k < bins; ++k) {
    const vec share = power[k] * inverse, weight = share * share * (share * share);
    entropy -= share * logarithm(share);
    peak += weight * logarithm(vec{} + float(k + 1));
    weights += weight;
  }
  *found++ = entropy;
  *found++ = peak / weights;
  for (i64 band = 0, k = 0; band < ends.size; ++band) {
    vec sum{};
    for (; k < least(i64(ends.data[band]), bins); ++k) sum += power[k];
    *found++ = logarithm(sum) + 2.f * logarithm(spread);
  }
  return found;
}

}  // namespace

// windows, invariants, the quantiles' ranks, lags, the bands' ends, taper, waves, pairs with their features' numbers -> features
KERNEL(features_rich, "ntc _v q l b t ghwk ~p nf") {
  const Series layout(t[0], t[1]);
  const Tensor &ranks = t[2], &lags = t[3], &ends = t[4], &taper = t[5], &waves = t[6], &pairs = t[7];
  const i64 length = layout.length, bins = length / 2;
  REQUIRE(waves.shape[0] == pieces(bins, 4) && waves.shape[2] == 2 && waves.shape[3] == 4);
  REQUIRE(waves.shape[1] == (length % 4 ? (length + 1) / 2 : length / 4));
  REQUIRE(pairs.shape[1] == 4 && t[8].shape[1] == layout.count * (14 + ranks.size + lags.size + ends.size) + 2 * pairs.shape[0]);

  describe(t[0], layout, t[8], [&](vec* series, vec* scratch, vec* const features) {
    thread_local Sorter sorter;
    vec *found = features, *ratios = scratch + 3 * length;  // of each series' spread to its roughness
    for (i64 s = 0; s < layout.count; ++s) {
      vec* z = series + s * length;
      const vec floor = 1e-3f * largest_size(z, length) + 1e-12f, level = mean(length, [=](i64 i) { return z[i]; });
      const vec roughness = root(mean(length - 1, [=](i64 i) { return (z[i + 1] - z[i]) * (z[i + 1] - z[i]); })) + floor;
      *found++ = level;
      for (i64 i = 0; i < length; ++i) scratch[i] = z[i], z[i] -= level;
      sorter.sort(scratch, length);
      for (i64 q = 0; q < ranks.size; ++q) *found++ = scratch[i64(ranks.data[q])];
      for (i64 quarter = 0; quarter < 4; ++quarter) {
        const i64 first = length * quarter / 4;
        *found++ = mean(length * (quarter + 1) / 4 - first, [=](i64 i) { return z[first + i]; });
      }

      const vec spread = root(mean(length, [=](i64 i) { return z[i] * z[i]; })) + floor, inverse = 1.f / spread;
      const vec ratio = ratios[s] = spread / roughness;
      for (i64 i = 0; i < length; ++i) z[i] *= inverse, scratch[i] = squash(10.f * z[i]);
      const auto change = [=](i64 i) { return (z[i + 1] - z[i]) * ratio; };
      *found++ = logarithm(spread);
      *found++ = logarithm(roughness);
      *found++ = mean(length, [=](i64 i) { return z[i] * z[i] * z[i]; });
      *found++ = mean(length - 1, [=](i64 i) { return change(i) * change(i) * change(i); });
      *found++ = logarithm(1.f + mean(length, [=](i64 i) { return z[i] * z[i] * (z[i] * z[i]); }));
      *found++ = mean(length - 1, [=](i64 i) { return scratch[i + 1] * scratch[i]; });
      *found++ = mean(length - 1, [=](i64 i) { return squash(10.f * change(i)); });
      for (i64 l = 0; l < lags.size; ++l)
        *found++ = mean(length - i64(lags.data[l]), [=, later = z + i64(lags.data[l])](i64 i) { return later[i] * z[i]; });

      vec* power = scratch + 2 * length;
      fill_power(z, taper, waves, scratch, power);
      found = add_spectrum(power, bins, ends, spread, found);
    }

    for (const float* pair = pairs.data; pair < pairs.data + pairs.size; pair += 4) {
      const vec *a = series + i64(pair[0]) * length, *b = series + i64(pair[1]) * length;
      const vec turning = mean(length - 1, [=](i64 i) { return (a[i + 1] + a[i]) * (b[i + 1] - b[i]); });
      features[i64(pair[2])] = mean(length, [=](i64 i) { return a[i] * b[i]; });
      features[i64(pair[3])] = turning * ratios[i64(pair[1])] * (0.5f * (length - 1) / length);
    }
  });
}

// windows, invariants -> for each series' eighths, quarters and halves: their means, lows, highs, ranges and motions
KERNEL(features_parts, "ntc _v nf") {
  const Series layout(t[0], t[1]);
  REQUIRE(layout.length >= 16 && t[2].shape[1] == 5 * (15 + 7 + 3) * layout.count);
  describe(t[0], layout, t[2], [&](vec* x, vec* changes, vec* found) {
    for (i64 s = 0; s < layout.count; ++s, x += layout.length) {
      const vec floor = 1e-3f * largest_size(x, layout.length) + 1e-12f;
      for (i64 i = 1; i < layout.length; ++i) changes[i] = larger(x[i] - x[i - 1], x[i - 1] - x[i]);
      changes[0] = changes[1];
      for (i64 count = 15, step = layout.length / 16; count >= 3; found += 5 * count, count /= 2, step *= 2)
        for (i64 part = 0; part < count; ++part) {
          const vec *values = x + part * step, *motions = changes + part * step;
          vec low = values[0], high = values[0];
          for (i64 i = 1; i < 2 * step; ++i) low = smaller(low, values[i]), high = larger(high, values[i]);
          found[part] = mean(2 * step, [=](i64 i) { return values[i]; });
          found[count + part] = low;
          found[2 * count + part] = high;
          found[3 * count + part] = logarithm(high - low + floor);
          found[4 * count + part] = logarithm(mean(2 * step, [=](i64 i) { return motions[i]; }) + floor);
        }
    }
  });
}

namespace {

constexpr i64 kRivals = 8, kTaps = 9, kRead = 3;

// Turns each series into its steps, in place. `sums` has room for two vectors a series.
void to_steps(const Series& layout, const float* sensors, i64 stride, vec* series, vec* sums) {
  const i64 length = layout.length;
  for (i64 s = 0; s < layout.count; ++s) {
    vec* x = series + s * length;
    const vec level = mean(length, [=](i64 i) { return x[i]; });
    sums[2 * s] = mean(length, [=](i64 i) { return (x[i] - level) * (x[i] - level); });
    sums[2 * s + 1] = largest_size(x, length);
    for (i64 step = 0; step < length / stride; ++step)
      x[step] = mean(stride, [=, piece = x + length % stride + step * stride](i64 i) { return piece[i] - level; });
  }
  for (i64 s = 0; s < layout.count; ++s) {
    vec variance{}, size{};
    float axes = 0;
    for (i64 other = 0; other < layout.count; ++other)
      if (sensors[other] == sensors[s]) variance += sums[2 * other], size += sums[2 * other + 1], ++axes;
    const vec inverse = 1.f / (root(variance / axes) + 1e-3f * size / axes + 1e-12f);
    for (i64 step = 0; step < length / stride; ++step) series[s * length + step] *= inverse;
  }
}

// Adds up one group's leads as [sign, rival, (all, late)]. `taps` is [tap, series, rival].
void compete(const vec* const* read, i64 steps, i64 dilation, const float* taps, float bar_share, vec* leads) {
  for (i64 i = 0; i < 4 * kRivals; ++i) leads[i] = vec{};
  for (i64 step = 0; step < steps; ++step) {
    vec responses[kRivals] = {};
    for (i64 tap = 0; tap < kTaps; ++tap) {
      const i64 at = most(0, least(step + (tap - kTaps / 2) * dilation, steps - 1));
#pragma GCC unroll 3
      for (i64 i = 0; i < kRead; ++i)
#pragma GCC unroll 8
        for (i64 r = 0; r < kRivals; ++r) responses[r] += read[i][at] * taps[(tap * kRead + i) * kRivals + r];
    }
    vec high{}, low{};
#pragma GCC unroll 8
    for (i64 r = 0; r < kRivals; ++r) high = larger(high, responses[r]), low = smaller(low, responses[r]);
    const float late = float(step) / (steps - 1);
#pragma GCC unroll 8
    for (i64 r = 0; r < kRivals; ++r) {
      const vec above = larger(responses[r] - bar_share * high, vec{}), below = larger(bar_share * low - responses[r], vec{});
      leads[2 * r] += above, leads[2 * r + 1] += late * above;
      leads[2 * (kRivals + r)] += below, leads[2 * (kRivals + r) + 1] += late * below;
    }
  }
}

}  // namespace

// windows, invariants, each series' sensor, dilations, what each group reads, taps, (stride, bar) -> features
KERNEL(features_competing, "ntc _v s d dge dgxr u nf") {
  const Series layout(t[0], t[1]);
  const Tensor &sensors = t[2], &dilations = t[3], &read = t[4], &taps = t[5];
  const i64 groups = read.shape[1], stride = t[6].data[0];
  REQUIRE(sensors.size == layout.count && read.shape[2] == kRead && t[6].size == 2 && stride > 0);
  REQUIRE(taps.shape[2] == kTaps * kRead && taps.shape[3] == kRivals && t[7].shape[1] == dilations.size * groups * 4 * kRivals);
  const i64 steps = layout.length / stride;

  describe(t[0], layout, t[7], [&](vec* series, vec* scratch, vec* features) {
    to_steps(layout, sensors.data, stride, series, scratch);
    for (i64 group = 0; group < dilations.size * groups; ++group) {
      const vec* inputs[kRead];
      for (i64 i = 0; i < kRead; ++i) inputs[i] = series + i64(read.data[group * kRead + i]) * layout.length;
      vec leads[4 * kRivals];
      compete(inputs, steps, dilations.data[group / groups], taps.data + group * kTaps * kRead * kRivals, t[6].data[1], leads);

      vec* found = features + group / groups * groups * 4 * kRivals + group % groups * 2;
      for (i64 i = 0; i < 2 * kRivals; ++i, found += 2 * groups) {
        found[0] = root(larger(leads[2 * i] - leads[2 * i + 1], vec{}) * (2.f / steps) + 1e-3f);
        found[1] = root(leads[2 * i + 1] * (2.f / steps) + 1e-3f);
      }
    }
  });
}
