// The product of a dense layer and its gradients. Large weights are packed a block at a time, so they are read once.
#include "call.h"
#include "sparse.h"
#include "transpose.h"

namespace {

struct Matrix {
  const float* data;
  i64 row_stride, column_stride;
};

// c [m, n] = a [m, k] b [k, n]
void product(bool half, Matrix a, Matrix b, float* c, i64 m, i64 k, i64 n) {
  const Strided rows(m, a.row_stride), inner(k, a.column_stride);
  // A block is long in the direction in which b lies in memory.
  const i64 depth = b.column_stride > 1 ? 1024 : 64, span = b.column_stride > 1 ? 6 * W : 1024;
  auto block = [&](i64 top, i64 bottom, i64 left, i64 right) {
    thread_local Panels panels;
    for (; left < right; left += span)
      for (i64 p = 0; p < k; p += depth) {
        const float* corner = b.data + p * b.row_stride + left * b.column_stride;
        panels.pack(half, corner, least(depth, k - p), least(span, right - left), b.row_stride, b.column_stride);
        multiply(a.data, rows + top, bottom - top, inner + p, panels, c + top * n + left, n, p > 0);
      }
  };
  const i64 work = m * k * round_up(n, W);
  if (m > n) divide(m, 24, work, [&](i64 first, i64 last) { block(first, last, 0, n); }, 2);
  else divide(n, 4 * W, work, [&](i64 first, i64 last) { block(0, m, first, last); }, b.column_stride > 1 ? 4 : 1);
}

// One row times weights [k, n]. Reading them is the whole cost, so those that a ReLU's zeros meet are skipped.
void row_product(const float* x, const float* w, float* y, i64 k, i64 n) {
  sum_over(k, k * n * kMove, y, n, [&](i64 first, i64 last, float* sums) {
    constexpr int kTogether = 8;
    thread_local Buffer<i64> memory;
    i64 *used = memory.reserve(last - first + 1), count = 0;
    for (i64 p = first; p < last; ++p) used[count] = p, count += x[p] != 0;
    clear(sums, n);
    for (i64 i = 0; i < count; i += kTogether) {
      const float* rows[kTogether];
      float values[kTogether];
      for (i64 r = 0; r < kTogether; ++r)
        rows[r] = w + used[least(i + r, count - 1)] * n, values[r] = i + r < count ? x[used[i + r]] : 0.f;
      each(n, [=](auto v, i64 j) {
        using V = decltype(v);
        V sum = load<V>(sums + j);
#pragma GCC unroll 8
        for (int r = 0; r < kTogether; ++r) sum += values[r] * load<V>(rows[r] + j);
        store(sums + j, sum);
      });
    }
  });
}

constexpr i64 kSpan = Sparse::kSpan;

bool skips_zeros(bool half, const float* dy, i64 m, i64 k, i64 n) {
  return !half && k >= 4 * kSpan && n % W == 0 && Sparse::suits(dy, m * n);
}

// Calls body(first, right, result) for each kSpan of a layer's k inputs, with room for [m or n, kSpan] in both.
// The last span overlaps the one before it.
template <class Body>
void each_span(i64 m, i64 k, i64 n, const Body& body) {
  divide(k / kSpan, 1, m * k * n / 2, [&](i64 first, i64 last) {
    thread_local Buffer<> memory;
    float* room = memory.reserve(2 * most(m, n) * kSpan);
    const i64 stop = last == k / kSpan ? k : last * kSpan;  // one thread writes both sides of the overlap
    for (i64 at = first * kSpan; at < stop; at += kSpan) body(least(at, k - kSpan), room, room + most(m, n) * kSpan);
  });
}

void sparse_input_gradient(const float* dy, const float* w, float* dx, i64 m, i64 k, i64 n) {
  thread_local Sparse nonzeros;
  nonzeros.gather(dy, m, n, n, 1);
  each_span(m, k, n, [&, &left = nonzeros](i64 first, float* right, float* result) {
    for (i64 j = 0; j < kSpan; j += W) transpose(w + (first + j) * n, W, n, n, right + j, kSpan);
    left.multiply(right, result);
    for (i64 i = 0; i < m; ++i) copy(dx + i * k + first, result + i * kSpan, kSpan);
  });
}

void sparse_weight_gradient(const float* x, const float* dy, float* dw, i64 m, i64 k, i64 n) {
  thread_local Sparse nonzeros;
  nonzeros.gather(dy, n, m, 1, n);
  each_span(m, k, n, [&, &left = nonzeros](i64 first, float* right, float* result) {
    for (i64 i = 0; i < m; ++i) copy(right + i * kSpan, x + i * k + first, kSpan);
    left.multiply(right, result);
    for (i64 j = 0; j < kSpan; j += W)
      for (i64 i = 0; i < n; i += W) transpose(result + i * kSpan + j, W, W, kSpan, dw + (first + j) * n + i, n);
  });
}

}  // namespace

// x, weights -> y
KERNEL(dense_forward, "mk kn mn") {
  const i64 m = t[0].shape[0], k = t[0].shape[1], n = t[1].shape[1];
  if (m == 1 && !half) return row_product(t[0].data, t[1].data, t[2].data, k, n);
  product(half, {t[0].data, k, 1}, {t[1].data, n, 1}, t[2].data, m, k, n);
}

// dy, weights -> dx
KERNEL(dense_input_gradient, "mn kn mk") {
  const i64 m = t[0].shape[0], k = t[1].shape[0], n = t[1].shape[1];
  if (skips_zeros(half, t[0].data, m, k, n)) return sparse_input_gradient(t[0].data, t[1].data, t[2].data, m, k, n);
  product(half, {t[0].data, n, 1}, {t[1].data, 1, n}, t[2].data, m, n, k);
}

// x, dy -> gradient of the weights
KERNEL(dense_weight_gradient, "mk mn kn") {
  const i64 m = t[0].shape[0], k = t[0].shape[1], n = t[1].shape[1];
  if (skips_zeros(half, t[1].data, m, k, n)) return sparse_weight_gradient(t[0].data, t[1].data, t[2].data, m, k, n);
  product(half, {t[0].data, 1, k}, {t[1].data, n, 1}, t[2].data, k, m, n);
}

// an empty vector, which tells vmap's axes from those of x, and x -> x, in place where XLA allows it
KERNEL(dense_identity, "_ * *") {
  if (t[2].data != t[1].data) copy(t[2].data, t[1].data, t[1].size);
}
