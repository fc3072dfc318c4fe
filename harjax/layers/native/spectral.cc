// y = R (S x * K w): the convolution of spectral.py. No transposed copy is made of anything.
#include "call.h"

namespace {

thread_local Panels panels;

// How `count` blocks of rows lie in memory.
struct Blocks {
  float* data;
  i64 block_stride, row_stride;
};

// out[i] = matrix @ in[i] for each of `count` blocks of `width` columns.
void transform(bool half, const Tensor& matrix, bool transposed, Blocks in, i64 count, i64 width, Blocks out) {
  const i64 m = matrix.shape[transposed], k = matrix.shape[!transposed];
  const Strided rows(m, transposed ? 1 : k), inner(k, transposed ? m : 1);
  const i64 span = 24 * W, spans = pieces(width, span);
  divide(count * spans, 1, count * width * m * k, [&](i64 first, i64 last) {
    for (; first < last; ++first) {
      const i64 i = first / spans, j = first % spans * span;
      panels.pack(half, in.data + i * in.block_stride + j, k, least(span, width - j), in.row_stride);
      multiply(matrix.data, rows, m, inner, panels, out.data + i * out.block_stride + j, out.row_stride);
    }
  });
}

// Two matrices whose rows lie `stride` apart.
struct Pair {
  float *first, *second;
  i64 stride;
  bool transposed = false;

  // `factor` times their sum, as a compact matrix that lies as they do.
  Pair summed(i64 rows, i64 columns, float factor, float* to) const {
    const i64 outer = transposed ? columns : rows, inner = transposed ? rows : columns;
    for (i64 i = 0; i < outer; ++i)
      lanes(inner, [=, a = first + i * stride, b = second + i * stride](auto v, i64 j) {
        store(to + i * inner + j, (load<decltype(v)>(a + j) + load<decltype(v)>(b + j)) * factor);
      });
    return {to, to, inner, transposed};
  }

  i64 row_stride() const { return transposed ? 1 : stride; }
  i64 column_stride() const { return transposed ? stride : 1; }
};

// A complex product in three real ones: each of c is its a times its b, less half the product of the two sums.
// The gradients have the same form.
void complex_product(bool half, Pair a, Pair b, Pair c, i64 m, i64 k, i64 n) {
  thread_local Buffer<> memory;
  auto product = [&](Pair left, Pair right, bool second, bool add) {
    panels.pack(half, second ? right.second : right.first, k, n, right.row_stride(), right.column_stride());
    multiply(second ? left.second : left.first, Strided(m, left.row_stride()), m, Strided(k, left.column_stride()), panels,
             second ? c.second : c.first, c.stride, add);
  };
  float* sums = memory.reserve(k * (m + n));
  product(a.summed(m, k, -0.5f, sums), b.summed(k, n, 1.f, sums + m * k), false, false);
  for (i64 i = 0; i < m; ++i) copy(c.second + i * c.stride, c.first + i * c.stride, n);
  product(a, b, false, true), product(a, b, true, true);
}

// One frequency of spectra [batch, component, width]. A frequency has two components, side by side.
Pair of_batch(float* spectra, i64 p, i64 parts, i64 width, bool transposed = false) {
  return {spectra + p * width, spectra + (p + 1) * width, parts * width, transposed};
}

Pair of_kernel(float* spectra, i64 p, i64 c, i64 f, bool transposed = false) {
  return {spectra + p * c * f, spectra + (p + 1) * c * f, f, transposed};
}

float* scratch(i64 size) {
  thread_local Buffer<> memory;
  return memory.reserve(size);
}

}  // namespace

// x [batch, time, channel], w, S, K, R -> y, S x [batch, component, channel], K w [component, channel, filter]
KERNEL(spectral_forward, "btc kcf pt pk op bof bpc pcf") {
  const i64 batch = t[0].shape[0], c = t[0].shape[2], f = t[1].shape[2], parts = t[2].shape[0];
  REQUIRE(parts % 2 == 0);
  float* products = scratch(batch * parts * f);
  transform(half, t[2], false, {t[0].data, t[0].size / batch, c}, batch, c, {t[6].data, parts * c, c});
  transform(half, t[3], false, {t[1].data, 0, c * f}, 1, c * f, {t[7].data, 0, c * f});
  divide(parts, 2, parts * batch * c * f, [&](i64 p, i64 last) {
    for (; p < last; p += 2)
      complex_product(half, of_batch(t[6].data, p, parts, c), of_kernel(t[7].data, p, c, f), of_batch(products, p, parts, f), batch, c, f);
  });
  transform(half, t[4], false, {products, parts * f, f}, batch, f, {t[5].data, t[5].size / batch, f});
}

// S x, K w, S, K, R, dy -> gradients of x and w
KERNEL(spectral_backward, "bpc pcf pt pk op bof btc kcf") {
  const i64 batch = t[0].shape[0], parts = t[0].shape[1], c = t[0].shape[2], f = t[1].shape[2];
  REQUIRE(parts % 2 == 0);
  float *dproducts = scratch(parts * (batch * (f + c) + c * f)), *dx = dproducts + batch * parts * f;
  float* dw = dx + batch * parts * c;
  transform(half, t[4], true, {t[5].data, t[5].size / batch, f}, batch, f, {dproducts, parts * f, f});
  divide(parts, 2, 2 * parts * batch * c * f, [&](i64 p, i64 last) {
    for (; p < last; p += 2) {
      const Pair dy = of_batch(dproducts, p, parts, f);
      complex_product(half, dy, of_kernel(t[1].data, p, c, f, true), of_batch(dx, p, parts, c), batch, f, c);
      complex_product(half, of_batch(t[0].data, p, parts, c, true), dy, of_kernel(dw, p, c, f), c, batch, f);
    }
  });
  transform(half, t[2], true, {dx, parts * c, c}, batch, c, {t[6].data, t[6].size / batch, c});
  transform(half, t[3], true, {dw, 0, c * f}, 1, c * f, {t[7].data, 0, c * f});
}
