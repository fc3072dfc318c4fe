// y = R (S x * K w): the convolution of spectral.py, with no transposed copy of anything.
#include "call.h"

namespace {

thread_local Panels panels;

// out[i] = matrix @ in[i] for each of `count` row-major blocks of `width` columns.
void transform(const Tensor& matrix, bool transposed, const float* in, i64 count, i64 width, float* out) {
  const i64 m = matrix.shape[transposed], k = matrix.shape[!transposed];
  const Offsets rows = strided(m, transposed ? 1 : k), inner = strided(k, transposed ? m : 1);
  constexpr i64 kColumns = 24 * W;
  for (i64 i = 0; i < count; ++i)
    for (i64 j = 0; j < width; j += kColumns) {
      panels.pack(in + i * k * width + j, k, std::min(kColumns, width - j), width);
      multiply(matrix.data, rows.data(), m, inner.data(), panels, out + i * m * width + j, width);
    }
}

float* scratch(i64 size) {
  thread_local std::vector<float> buffer;
  buffer.resize(std::max<size_t>(buffer.size(), size));
  return buffer.data();
}

}  // namespace

// x [batch, time, channel], w, S, K, R -> y, S x [batch, component, channel], K w [component, channel, filter]
KERNEL(spectral_forward, "btc kcf pt pk op bof bpc pcf") {
  const i64 batch = t[0].shape[0], c = t[0].shape[2], f = t[1].shape[2], parts = t[2].shape[0];
  float* products = scratch(batch * parts * f);
  transform(t[2], false, t[0].data, batch, c, t[6].data);
  transform(t[3], false, t[1].data, 1, c * f, t[7].data);
  const Offsets rows = strided(batch, parts * c), inner = strided(c, 1);
  for (i64 p = 0; p < parts; ++p) {
    panels.pack(t[7].data + p * c * f, c, f, f);
    multiply(t[6].data + p * c, rows.data(), batch, inner.data(), panels, products + p * f, parts * f);
  }
  transform(t[4], false, products, batch, f, t[5].data);
}

// S x, K w, S, K, R, dy -> gradients of x and w
KERNEL(spectral_backward, "bpc pcf pt pk op bof btc kcf") {
  const i64 batch = t[0].shape[0], parts = t[0].shape[1], c = t[0].shape[2], f = t[1].shape[2];
  float *dproducts = scratch(parts * (batch * (f + c) + c * f)), *dx = dproducts + batch * parts * f;
  float* dw = dx + batch * parts * c;
  transform(t[4], true, t[5].data, batch, f, dproducts);
  const Offsets x_rows = strided(batch, parts * c), y_rows = strided(batch, parts * f);
  const Offsets inner = strided(std::max(c, f), 1);
  for (i64 p = 0; p < parts; ++p) {
    panels.pack(t[1].data + p * c * f, f, c, 1, f);
    multiply(dproducts + p * f, y_rows.data(), batch, inner.data(), panels, dx + p * c, parts * c);
    panels.pack(dproducts + p * f, batch, f, parts * f);
    multiply(t[0].data + p * c, inner.data(), c, x_rows.data(), panels, dw + p * c * f, f);
  }
  transform(t[2], true, dx, batch, c, t[6].data);
  transform(t[3], true, dw, 1, c * f, t[7].data);
}
