// Pooling of one channel-last image. Time is padded evenly when the output is longer than whole cells allow.
#pragma once
#include "call.h"

struct Pooling {
  i64 length, rows, channels, tall, wide, steps, cells, before, in_size, out_size;

  // Each shape is [time, row]: of the image, of a cell, and of the output.
  Pooling(const i64* x, const i64* cell, const i64* y, i64 channels)
      : length(x[0]), rows(x[1]), channels(channels), tall(cell[0]), wide(cell[1]), steps(y[0]), cells(y[1]),
        before(most(steps * tall - length, 0) / 2), in_size(length * rows * channels), out_size(steps * cells * channels) {
    REQUIRE(cells == rows / wide && steps >= length / tall && (steps - 1) * tall < length);
  }

  // Calls body(V{}, input offset, output offset, position in the cell), reading the image in order.
  // A lane may come twice. What no cell covers of `gradient`, which is shaped like the input, is cleared.
  template <class Body>
  void pixels(float* gradient, Body body) const {
    const Pooling p = *this;
    if (gradient && (p.steps * p.tall < p.length || p.rows % p.wide)) clear(gradient, p.in_size);
    for (i64 i = 0; i < p.steps; ++i) {
      const i64 top = most(i * p.tall - p.before, 0), bottom = least((i + 1) * p.tall - p.before, p.length);
      for (i64 a = top; a < bottom; ++a)
        for (i64 b = 0; b < p.wide; ++b) {
          const i64 position = (a - top) * p.wide + b;
          for (i64 j = 0, in = (a * p.rows + b) * p.channels; j < p.cells; ++j, in += p.wide * p.channels)
            lanes(p.channels, [=](auto v, i64 c) { body(v, in + c, (i * p.cells + j) * p.channels + c, position); });
        }
    }
  }

  void largest(const float* x, float* y, float* winners) const {
    pixels(nullptr, [=](auto v, i64 in, i64 out, i64 position) {
      using V = decltype(v);
      const V rival = load<V>(x + in);
      if (!position) return store(y + out, rival), store(winners + out, V{});
      const V best = load<V>(y + out);
      store(winners + out, rival > best ? V{} + float(position) : load<V>(winners + out));
      store(y + out, rival > best ? rival : best);
    });
  }

  void to_winners(const float* dy, const float* winners, float* dx) const {
    pixels(dx, [=](auto v, i64 in, i64 out, i64 position) {
      using V = decltype(v);
      store(dx + in, load<V>(winners + out) == float(position) ? load<V>(dy + out) : V{});
    });
  }
};
