// Batch normalisation of [rows, channels]. Several rows are taken as one, so that few channels still fill the vectors.
#include "call.h"

namespace {

constexpr float kEpsilon = 1e-5f;

struct Strips {
  i64 size, channels, width, count;
  float* spare;

  explicit Strips(const Tensor& x) : size(x.size), channels(x.shape[1]), width(channels * W), count(pieces(size, width)) {
    thread_local Buffer<> memory;
    spare = memory.reserve(8 * width);
  }

  // value(channel) at each position of a strip.
  template <class Value>
  const float* spread(Value value) {
    float* wide = (spare += width) - width;
    for (i64 c = 0; c < channels; ++c) wide[c] = value(c);
    for (i64 j = channels; j < width; j += channels) copy(wide + j, wide, channels);
    return wide;
  }

  // Calls body(V{}, element, position in the strip) for every element of some strips.
  template <class Body>
  void walk(i64 first, i64 last, Body body) const {
    for (i64 at = first * width, width = this->width, size = this->size; at < last * width; at += width)
      each(least(width, size - at), [=](auto v, i64 j) { body(v, at + j, j); });
  }

  template <class Body>
  void map(Body body) const {
    divide(count, 1, size * kMove, [&](i64 first, i64 last) { walk(first, last, body); });
  }

  // Sums, for each channel, the N terms that terms(element, position, values) gives.
  template <int N, class Terms>
  void sum(float* const (&results)[N], float factor, Terms terms) {
    float* wide = (spare += N * width) - N * width;
    sum_over(count, size * kMove, wide, N * width, [&](i64 first, i64 last, float* sums) {
      clear(sums, N * width);
      walk(first, last, [=, width = width](auto v, i64 i, i64 j) {
        decltype(v) values[N];
        terms(v, i, j, values);
#pragma GCC unroll 2
        for (int k = 0; k < N; ++k) store(sums + k * width + j, load<decltype(v)>(sums + k * width + j) + values[k]);
      });
    });
    for (int k = 0; k < N; ++k, wide += width) {
      for (i64 j = channels; j < width; j += channels) add_to(wide, wide + j, channels);
      for (i64 c = 0; c < channels; ++c) results[k][c] = wide[c] * factor;
    }
  }
};

}  // namespace

// x, scale, bias -> y, mean, variance
KERNEL(norm_forward, "rc c c rc c c") {
  Strips s(t[0]);
  const float *x = t[0].data, part = 1.f / t[0].shape[0];
  s.sum({t[4].data}, part, [=](auto v, i64 i, i64, auto* term) { *term = load<decltype(v)>(x + i); });
  const float* mean = s.spread([=](i64 c) { return t[4].data[c]; });
  s.sum({t[5].data}, part, [=](auto v, i64 i, i64 j, auto* term) {
    const auto centred = load<decltype(v)>(x + i) - load<decltype(v)>(mean + j);
    *term = centred * centred;
  });
  const float* gain = s.spread([=](i64 c) { return t[1].data[c] / __builtin_sqrtf(t[5].data[c] + kEpsilon); });
  const float* bias = s.spread([=](i64 c) { return t[2].data[c]; });
  s.map([=, y = t[3].data](auto v, i64 i, i64 j) {
    using V = decltype(v);
    store(y + i, (load<V>(x + i) - load<V>(mean + j)) * load<V>(gain + j) + load<V>(bias + j));
  });
}

// x, scale, mean, variance, dy -> gradients of x, scale, bias
KERNEL(norm_backward, "rc c c c rc rc c c") {
  Strips s(t[0]);
  const float *x = t[0].data, *dy = t[4].data, part = 1.f / t[0].shape[0];
  float *dx = t[5].data, *dscale = t[6].data, *dbias = t[7].data;
  const float* mean = s.spread([=](i64 c) { return t[2].data[c]; });
  const float* inverse = s.spread([=](i64 c) { return 1.f / __builtin_sqrtf(t[3].data[c] + kEpsilon); });
  s.sum({dbias, dscale}, 1.f, [=](auto v, i64 i, i64 j, auto* terms) {
    using V = decltype(v);
    terms[0] = load<V>(dy + i), terms[1] = terms[0] * (load<V>(x + i) - load<V>(mean + j));
  });
  const float* gain = s.spread([=](i64 c) { return t[1].data[c] * inverse[c]; });
  const float* slope = s.spread([=](i64 c) { return (dscale[c] *= inverse[c]) * inverse[c] * part; });
  const float* shift = s.spread([=](i64 c) { return dbias[c] * part; });
  s.map([=](auto v, i64 i, i64 j) {
    using V = decltype(v);
    const V centred = load<V>(x + i) - load<V>(mean + j);
    store(dx + i, load<V>(gain + j) * (load<V>(dy + i) - load<V>(shift + j) - centred * load<V>(slope + j)));
  });
}
