// Unpadded convolutions of channel-last images, taken a few images at a time to stay in cache.
#include "pool.h"

namespace {

struct Geometry {
  i64 images, group, positions, image_size, patch, filters;
  Buffer<i64> corners, taps;  // of each output position in a group of images; of each weight row

  Geometry(const Tensor& x, const Tensor& w, const Tensor& y) {
    REQUIRE(x.shape[1] >= w.shape[0] && x.shape[2] >= w.shape[1]);
    REQUIRE(y.shape[1] == x.shape[1] - w.shape[0] + 1 && y.shape[2] == x.shape[2] - w.shape[1] + 1);
    const i64 channels = x.shape[3], row = x.shape[2] * channels;
    images = x.shape[0], positions = y.shape[1] * y.shape[2], image_size = x.shape[1] * row;
    filters = w.shape[3], patch = w.size / filters, group = least(most(640 / positions, 1), images);
    i64 *corner = corners.reserve(group * positions), *tap = taps.reserve(patch);
    for (i64 image = 0; image < group; ++image)
      for (i64 i = 0; i < y.shape[1]; ++i)
        for (i64 j = 0; j < y.shape[2]; ++j) *corner++ = image * image_size + i * row + j * channels;
    for (i64 i = 0; i < w.shape[0]; ++i)
      for (i64 j = 0; j < w.shape[1] * channels; ++j) *tap++ = i * row + j;
  }

  i64 work() const { return images * positions * patch * round_up(filters, W); }
};

}  // namespace

// x, weights -> y
KERNEL(conv_forward, "bhwc ijcf byxf") {
  const Geometry g(t[0], t[1], t[2]);
  const i64 rows = g.images * g.positions, filters = g.filters;
  thread_local Panels panels;
  if (g.images == 1 && rows < g.patch / 2 && filters >= 4 * W)  // a live window, which is smaller than the weights
    return divide(filters, 2 * W, g.work(), [&](i64 first, i64 last) {
      for (i64 p = 0; p < g.patch; p += 128) {
        panels.pack(half, t[1].data + p * filters + first, least(128, g.patch - p), last - first, filters);
        multiply(t[0].data, g.corners, rows, g.taps + p, panels, t[2].data + first, filters, p > 0);
      }
    }, 1);
  Panels& weights = panels;
  weights.pack(half, t[1].data, g.patch, filters, filters);
  divide(rows, 24, g.work(), [&](i64 row, i64 last) {
    for (i64 count; row < last; row += count) {
      const i64 inside = row % g.positions;
      count = least(g.group * g.positions - inside, last - row);
      multiply(t[0].data + row / g.positions * g.image_size, g.corners + inside, count, g.taps, weights, t[2].data + row * filters, filters);
    }
  });
}

// dy, weights -> dx. Each output's share of its whole patch is one product, so no zero of a padding is multiplied.
KERNEL(conv_input_gradient, "byxf ijcf bhwc") {
  const Geometry g(t[2], t[1], t[0]);
  const i64 filters = g.filters, run = g.patch / t[1].shape[0], stride = round_up(g.patch, W);
  constexpr i64 kRows = 48;
  thread_local Panels panels;
  Panels& weights = panels;
  weights.pack(half, t[1].data, filters, g.patch, 1, filters);
  weights.columns = stride;  // whole vectors are the quickest to store
  const Strided starts(kRows, filters), inner(filters, 1);
  divide(g.images, 1, g.work(), [&](i64 first, i64 last) {
    thread_local Buffer<> memory;
    float* patches = memory.reserve(kRows * stride);
    for (; first < last; first += g.group) {
      const i64 images = least(g.group, last - first), rows = images * g.positions;
      float* dx = t[2].data + first * g.image_size;
      clear(dx, images * g.image_size);
      for (i64 row = 0; row < rows; row += kRows) {
        const i64 count = least(kRows, rows - row);
        multiply(t[0].data + (first * g.positions + row) * filters, starts, count, inner, weights, patches, stride);
        for (i64 i = 0; i < count; ++i)
          for (i64 tap = 0; tap < g.patch; tap += run) {
            float* to = dx + g.corners[row + i] + g.taps[tap];
            const float* from = patches + i * stride + tap;
            if (run < W) {
              add_to(to, from, run);
              continue;
            }
            const vec last = load(to + run - W) + load(from + run - W);
            for (i64 j = 0; j + W < run; j += W) store(to + j, load(to + j) + load(from + j));
            store(to + run - W, last);
          }
      }
    }
  });
}

// x, dy -> gradient of the weights
KERNEL(conv_weight_gradient, "bhwc byxf ijcf") {
  const Geometry g(t[0], t[2], t[1]);
  sum_over(g.images, g.work(), t[2].data, t[2].size, [&](i64 begin, i64 end, float* sums) {
    for (i64 first = begin; first < end; first += g.group)
      contract(half, t[0].data + first * g.image_size, g.taps, g.patch, g.corners, least(g.group, end - first) * g.positions,
               t[1].data + first * g.positions * g.filters, g.filters, sums, first > begin);
  });
}

// A convolution and a max pooling, an image at a time, so that what lies between them never leaves the cache.
struct Pooled {
  i64 shape[4];
  Geometry g;
  Pooling pooling;

  Pooled(const Tensor& x, const Tensor& w, const Tensor& cell, const Tensor& y)
      : shape{x.shape[0], x.shape[1] - w.shape[0] + 1, x.shape[2] - w.shape[1] + 1, w.shape[3]},
        g(x, w, {nullptr, shape, 0}), pooling(shape + 1, cell.shape, y.shape + 1, shape[3]) {}

  float* between() const {
    thread_local Buffer<> memory;
    return memory.reserve(pooling.in_size);
  }
};

// x, weights, an empty array shaped like a cell -> the largest of each cell, the winners' positions
KERNEL(conv_pooled_forward, "bhwc ijcf pq_ byxf byxf") {
  const Pooled both(t[0], t[1], t[2], t[3]);
  const Geometry& g = both.g;
  thread_local Panels panels;
  Panels& weights = panels;
  weights.pack(half, t[1].data, g.patch, g.filters, g.filters);
  divide(g.images, 1, g.work(), [&](i64 image, i64 last) {
    for (float* between = both.between(); image < last; ++image) {
      multiply(t[0].data + image * g.image_size, g.corners, g.positions, g.taps, weights, between, g.filters);
      both.pooling.largest(between, t[3].data + image * both.pooling.out_size, t[4].data + image * both.pooling.out_size);
    }
  });
}

// x, a cell, the winners' positions, dy -> gradient of the weights
KERNEL(conv_pooled_weight_gradient, "bhwc pq_ byxf byxf ijcf") {
  const Pooled both(t[0], t[4], t[1], t[3]);
  const Geometry& g = both.g;
  sum_over(g.images, g.work(), t[4].data, t[4].size, [&](i64 first, i64 last, float* sums) {
    float* between = both.between();
    for (i64 image = first, size = both.pooling.out_size; image < last; ++image) {
      both.pooling.to_winners(t[3].data + image * size, t[2].data + image * size, between);
      contract(half, t[0].data + image * g.image_size, g.taps, g.patch, g.corners, g.positions, between, g.filters, sums, image > first);
    }
  });
}
