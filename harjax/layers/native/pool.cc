// Pooling of channel-last images. An empty array shaped like a cell gives its size.
#include "pool.h"

// Calls body(pooling, offset of an image, offset of its output) for each image.
template <class Body>
static void images(const Tensor& x, const Tensor& cell, const Tensor& y, Body body) {
  const Pooling pooling(x.shape + 1, cell.shape, y.shape + 1, x.shape[3]);
  divide(x.shape[0], 1, x.size * kMove, [&](i64 image, i64 last) {
    for (; image < last; ++image) body(pooling, image * pooling.in_size, image * pooling.out_size);
  });
}

// x, a cell -> the largest of each cell, the winners' positions
KERNEL(pool_forward, "bhwc ij_ byxc byxc") {
  images(t[0], t[1], t[2], [=](const Pooling& p, i64 in, i64 out) { p.largest(t[0].data + in, t[2].data + out, t[3].data + out); });
}

// dy, a cell, the winners' positions -> dx
KERNEL(pool_backward, "byxc ij_ byxc bhwc") {
  images(t[3], t[1], t[0], [=](const Pooling& p, i64 in, i64 out) { p.to_winners(t[0].data + out, t[2].data + out, t[3].data + in); });
}

// x, a cell -> the mean of each cell's positive parts
KERNEL(pool_rectified_forward, "bhwc ij_ byxc") {
  images(t[0], t[1], t[2], [=](const Pooling& pooling, i64 in, i64 out) {
    const Pooling p = pooling;
    const float part = 1.f / (p.tall * p.wide);
    float* y = t[2].data + out;
    for (i64 i = 0; i < p.steps; ++i)
      for (i64 j = 0; j < p.cells; ++j, y += p.channels)
        lanes(p.channels, [=, x = t[0].data + in + (i * p.tall * p.rows + j * p.wide) * p.channels](auto v, i64 c) {
          using V = decltype(v);
          V sum{};
          for (i64 a = 0; a < least(p.tall, p.length - i * p.tall); ++a)
            for (i64 b = 0; b < p.wide; ++b) {
              const V value = load<V>(x + (a * p.rows + b) * p.channels + c);
              sum += value < 0.f ? V{} : value;
            }
          store(y + c, sum * part);
        });
  });
}

// dy, a cell, x -> dx
KERNEL(pool_rectified_backward, "byxc ij_ bhwc bhwc") {
  images(t[3], t[1], t[0], [=](const Pooling& p, i64 in, i64 out) {
    const float part = 1.f / (p.tall * p.wide), *dy = t[0].data + out, *x = t[2].data + in;
    p.pixels(t[3].data + in, [=, dx = t[3].data + in](auto v, i64 i, i64 o, i64) {
      using V = decltype(v);
      store(dx + i, load<V>(x + i) > 0.f ? load<V>(dy + o) * part : V{});
    });
  });
}
