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

// dy, weights flipped and transposed -> dx
KERNEL(conv_input_gradient, "byxf ijfc bhwc") {
  require_unpadded(t[2], t[1], t[0]);
  const i64 *dy = t[0].shape, above = t[1].shape[0] - 1, left = t[1].shape[1] - 1, channels = t[1].shape[3];
  const i64 shape[] = {dy[0], dy[1] + 2 * above, dy[2] + 2 * left, dy[3]}, row = dy[2] * dy[3];
  const Geometry g(shape, above + 1, left + 1);
  thread_local Panels weights;
  weights.pack(t[1].data, g.taps.size(), channels, channels);
  std::vector<float> padded(g.group * g.image_size);
  for (i64 first = 0; first < g.images; first += g.group) {
    for (i64 image = 0; image < std::min(g.group, g.images - first); ++image)
      for (i64 i = 0; i < dy[1]; ++i)
        std::copy_n(t[0].data + ((first + image) * dy[1] + i) * row, row,
                    padded.data() + image * g.image_size + ((i + above) * shape[2] + left) * dy[3]);
    multiply(padded.data(), g.corners.data(), g.rows(first), g.taps.data(), weights,
             t[2].data + first * g.positions * channels, channels);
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
