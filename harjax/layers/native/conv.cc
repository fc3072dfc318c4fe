// Unpadded convolutions of channel-last images, taken a few images at a time to stay in cache.
#include "call.h"

namespace {

struct Geometry {
  i64 images, group, positions, image_size;
  Offsets corners, taps;  // of each output position in a group of images; of each weight row

  Geometry(const i64* x, i64 kernel_height, i64 kernel_width) {
    const i64 height = x[1] - kernel_height + 1, width = x[2] - kernel_width + 1, row = x[2] * x[3];
    images = x[0], positions = height * width, image_size = x[1] * row;
    group = std::clamp<i64>(640 / positions, 1, images);
    for (i64 image = 0; image < group; ++image)
      for (i64 i = 0; i < height; ++i)
        for (i64 j = 0; j < width; ++j) corners.push_back(image * image_size + i * row + j * x[3]);
    for (i64 i = 0; i < kernel_height; ++i)
      for (i64 j = 0; j < kernel_width * x[3]; ++j) taps.push_back(i * row + j);
  }

  i64 rows(i64 first) const { return std::min(group, images - first) * positions; }
};

void require_unpadded(const Tensor& x, const Tensor& w, const Tensor& y) {
  REQUIRE(y.shape[1] == x.shape[1] - w.shape[0] + 1 && y.shape[2] == x.shape[2] - w.shape[1] + 1);
}

}  // namespace

// x, weights -> y
KERNEL(conv_forward, "bhwc ijcf byxf") {
  require_unpadded(t[0], t[1], t[2]);
  const Geometry g(t[0].shape, t[1].shape[0], t[1].shape[1]);
  const i64 filters = t[1].shape[3];
  thread_local Panels weights;
  weights.pack(t[1].data, g.taps.size(), filters, filters);
  for (i64 first = 0; first < g.images; first += g.group)
    multiply(t[0].data + first * g.image_size, g.corners.data(), g.rows(first), g.taps.data(), weights,
             t[2].data + first * g.positions * filters, filters);
}

// dy, weights -> dx. Each output's share of its whole patch is one product, so no zero of a padding is multiplied.
KERNEL(conv_input_gradient, "byxf ijcf bhwc") {
  require_unpadded(t[2], t[1], t[0]);
  const Geometry g(t[2].shape, t[1].shape[0], t[1].shape[1]);
  const i64 filters = t[1].shape[3], patch = g.taps.size(), run = patch / t[1].shape[0];
  constexpr i64 kRows = 40;
  thread_local Panels weights;
  weights.pack(t[1].data, filters, patch, 1, filters);
  const Offsets starts = strided(kRows, filters), inner = strided(filters, 1);
  const i64 stride = weights.columns = (patch + W - 1) / W * W;  // whole vectors are the quickest to store
  std::vector<float> patches(kRows * stride);
  for (i64 first = 0; first < g.images; first += g.group) {
    float* dx = t[2].data + first * g.image_size;
    std::fill_n(dx, g.rows(first) / g.positions * g.image_size, 0.f);
    for (i64 row = 0; row < g.rows(first); row += kRows) {
      const i64 count = std::min(kRows, g.rows(first) - row);
      multiply(t[0].data + (first * g.positions + row) * filters, starts.data(), count, inner.data(), weights,
               patches.data(), stride);
      for (i64 i = 0; i < count; ++i)
        for (i64 tap = 0; tap < patch; tap += run)
          add_to(dx + g.corners[row + i] + g.taps[tap], patches.data() + i * stride + tap, run);
    }
  }
}

// x, dy -> gradient of the weights
KERNEL(conv_weight_gradient, "bhwc byxf ijcf") {
  require_unpadded(t[0], t[2], t[1]);
  const Geometry g(t[0].shape, t[2].shape[0], t[2].shape[1]);
  const i64 filters = t[2].shape[3];
  for (i64 first = 0; first < g.images; first += g.group)
    contract(t[0].data + first * g.image_size, g.taps, g.corners.data(), g.rows(first),
             t[1].data + first * g.positions * filters, filters, t[2].data, first > 0);
}
