// One pass over an array of weights for a whole optimiser step. training/fused_update.py has the numbers' order.
#include "call.h"

namespace {

inline float root(float x) { return __builtin_sqrtf(x); }

inline vec root(vec x) {
  float y[W];
  store(y, x);
  for (int i = 0; i < W; ++i) y[i] = __builtin_sqrtf(y[i]);  // the compiler makes one instruction of this
  return load(y);
}

struct Numbers {
  float rate, scale, l2, decay, momentum, first_correction, second_correction, active;
};

// rule(gradient, moments, numbers) updates the moments and gives the direction.
// The operands are the numbers, the gradient, the weights and the moments; the results are the last two.
template <int Moments, class Rule>
void update(const Tensor* t, Rule rule) {
  REQUIRE(t[0].size * sizeof(float) == sizeof(Numbers));
  const Numbers numbers = load<Numbers>(t[0].data);
  const Tensor *before = t + 2, *after = before + 1 + Moments;
  for (int i = 0; i <= Moments; ++i)
    if (after[i].data != before[i].data) copy(after[i].data, before[i].data, before[i].size);
  if (!numbers.active) return;
  divide(t[1].size, 16, t[1].size * kMove * 2, [&](i64 first, i64 last) {
    const Numbers k = numbers;
    const float* gradient = t[1].data + first;
    float *weights = after[0].data + first, *moments[] = {after[1].data + first, after[Moments].data + first};
    each(last - first, [=](auto v, i64 j) {
      using V = decltype(v);
      const V w = load<V>(weights + j);
      V averages[] = {load<V>(moments[0] + j), load<V>(moments[1] + j)};
      const V direction = rule(load<V>(gradient + j) * k.scale + k.l2 * w, averages, k);
      store(weights + j, w - k.rate * (direction + k.decay * w));
      for (int i = 0; i < Moments; ++i) store(moments[i] + j, averages[i]);
    });
  });
}

}  // namespace

KERNEL(update_adam, "h * * * * * * *") {
  update<2>(t, [](auto g, auto* m, const Numbers& k) {
    m[0] = 0.9f * m[0] + 0.1f * g, m[1] = 0.999f * m[1] + 0.001f * (g * g);
    return m[0] * k.first_correction / (root(m[1] * k.second_correction) + 1e-8f);
  });
}

KERNEL(update_sgd, "h * * * * *") {
  update<1>(t, [](auto g, auto* m, const Numbers& k) { return m[0] = g + k.momentum * m[0]; });
}

KERNEL(update_rmsprop, "h * * * * *") {
  update<1>(t, [](auto g, auto* m, const Numbers&) { return g / root((m[0] = 0.9f * m[0] + 0.1f * (g * g)) + 1e-6f); });
}

// the clipping norm, a gradient -> its sum of squares, or 0 with no clipping
KERNEL(update_squares, "h * h") {
  REQUIRE(t[0].size == 1);
  if (__builtin_isinf(t[0].data[0])) return clear(t[2].data, 1);
  sum_over(t[1].size, t[1].size * kMove / 4, t[2].data, 1, [&](i64 first, i64 last, float* total) {
    const float* g = t[1].data;
    double sum = 0;
    while (first + 4 * W <= last) {  // short runs in float32 lose no precision
      vec some[4] = {};
      for (i64 end = least(first + 256 * W, last); first + 4 * W <= end; first += 4 * W)
#pragma GCC unroll 4
        for (int i = 0; i < 4; ++i) some[i] += load(g + first + i * W) * load(g + first + i * W);
      for (int j = 0; j < W; ++j) sum += some[0][j] + some[1][j] + some[2][j] + some[3][j];
    }
    for (; first < last; ++first) sum += g[first] * g[first];
    *total = sum;
  });
}
