// Batch normalisation of [rows, channels]. Several rows are taken as one, so that few channels still fill the vectors.
#include <cmath>

#include "call.h"

namespace {

constexpr float kEpsilon = 1e-5f;
using Floats = std::vector<float>;

struct Strips {
  i64 size, channels, width;

  explicit Strips(const Tensor& x) : size(x.size), channels(x.shape[1]), width(channels * W) {}

  Floats spread(const float* per_channel) const {
    Floats wide(width);
    for (i64 j = 0; j < width; ++j) wide[j] = per_channel[j % channels];
    return wide;
  }

  // Calls body(element, position in the strip) for every element.
  template <class Body>
  void each(Body body) const {
    for (i64 at = 0; at < size; at += width) {
      const i64 count = std::min(width, size - at);
#pragma GCC ivdep
      for (i64 j = 0; j < count; ++j) body(at + j, j);
    }
  }

  void total(const Floats& wide, float factor, float* per_channel) const {
    std::fill_n(per_channel, channels, 0.f);
    for (i64 j = 0; j < width; ++j) per_channel[j % channels] += wide[j] * factor;
  }
};

}  // namespace

// x, scale, bias -> y, mean, variance
KERNEL(norm_forward, "rc c c rc c c") {
  const Strips s(t[0]);
  const float *x = t[0].data, share = 1.f / t[0].shape[0];
  Floats sum(s.width), squares(s.width), gain = s.spread(t[1].data), bias = s.spread(t[2].data);
  s.each([&](i64 i, i64 j) { sum[j] += x[i]; });
  s.total(sum, share, t[4].data);
  const Floats mean = s.spread(t[4].data);
  s.each([&](i64 i, i64 j) { squares[j] += (x[i] - mean[j]) * (x[i] - mean[j]); });
  s.total(squares, share, t[5].data);
  for (i64 j = 0; j < s.width; ++j) gain[j] /= std::sqrt(t[5].data[j % s.channels] + kEpsilon);
  float* y = t[3].data;
  s.each([&](i64 i, i64 j) { y[i] = (x[i] - mean[j]) * gain[j] + bias[j]; });
}

// x, scale, mean, variance, dy -> gradients of x, scale, bias
KERNEL(norm_backward, "rc c c c rc rc c c") {
  const Strips s(t[0]);
  const float *x = t[0].data, *dy = t[4].data, share = 1.f / t[0].shape[0];
  float *dx = t[5].data, *dscale = t[6].data, *dbias = t[7].data;
  const Floats mean = s.spread(t[2].data);
  Floats sum(s.width), products(s.width), gain(s.width), slope(s.width), shift(s.width);
  s.each([&](i64 i, i64 j) { sum[j] += dy[i], products[j] += dy[i] * (x[i] - mean[j]); });
  s.total(sum, 1.f, dbias), s.total(products, 1.f, dscale);
  for (i64 c = 0; c < s.channels; ++c) {
    const float inverse = 1.f / std::sqrt(t[3].data[c] + kEpsilon);
    dscale[c] *= inverse;
    for (i64 j = c; j < s.width; j += s.channels)
      gain[j] = t[1].data[c] * inverse, slope[j] = dscale[c] * inverse * share, shift[j] = dbias[c] * share;
  }
  s.each([&](i64 i, i64 j) { dx[i] = gain[j] * (dy[i] - shift[j] - (x[i] - mean[j]) * slope[j]); });
}
