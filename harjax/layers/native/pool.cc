// Max pooling of channel-last images. Time is padded evenly when the output is longer than whole cells allow.
#include "call.h"

// Calls body(input offset, output offset, position in the cell) for every input pixel.
template <class Body>
static void cells(const i64* x, const i64* size, const i64* y, Body body) {
  REQUIRE(y[2] == x[2] / size[1] && y[1] >= x[1] / size[0] && (y[1] - 1) * size[0] < x[1]);
  const i64 before = std::max<i64>(y[1] * size[0] - x[1], 0) / 2;
  for (i64 image = 0, out = 0; image < x[0]; ++image)
    for (i64 i = 0; i < y[1]; ++i)
      for (i64 j = 0; j < y[2]; ++j, out += x[3]) {
        const i64 top = std::max<i64>(i * size[0] - before, 0), bottom = std::min((i + 1) * size[0] - before, x[1]);
        for (i64 a = top, position = 0; a < bottom; ++a)
          for (i64 b = j * size[1]; b < (j + 1) * size[1]; ++b, ++position)
            body(((image * x[1] + a) * x[2] + b) * x[3], out, float(position));
      }
}

// x, an empty array shaped like a cell -> y, the winners' positions
KERNEL(pool_forward, "bhwc ij_ byxc byxc") {
  const i64 channels = t[0].shape[3];
  cells(t[0].shape, t[1].shape, t[2].shape, [=](i64 in, i64 out, float position) {
    const float* x = t[0].data + in;
    float *y = t[2].data + out, *winner = t[3].data + out;
    lanes(channels, [=](auto v, i64 c) {  // repeating a lane changes nothing
      using V = decltype(v);
      const V rival = load<V>(x + c), best = position ? load<V>(y + c) : rival;
      store(winner + c, position ? (rival > best ? V{} + position : load<V>(winner + c)) : V{});
      store(y + c, rival > best ? rival : best);
    });
  });
}

// dy, an empty array shaped like a cell, the winners' positions -> dx
KERNEL(pool_backward, "byxc ij_ byxc bhwc") {
  const i64 channels = t[0].shape[3], *x = t[3].shape;
  if (t[0].shape[1] * t[1].shape[0] < x[1] || x[2] % t[1].shape[1]) std::fill_n(t[3].data, t[3].size, 0.f);
  cells(x, t[1].shape, t[0].shape, [=](i64 in, i64 out, float position) {
    const float *dy = t[0].data + out, *winner = t[2].data + out;
    float* dx = t[3].data + in;
    lanes(channels, [=](auto v, i64 c) {
      using V = decltype(v);
      store(dx + c, load<V>(winner + c) == position ? load<V>(dy + c) : V{});
    });
  });
}
