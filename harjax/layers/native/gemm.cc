// The single-threaded matrix product that core.h describes.
#include "bfloat16.h"
#include "core.h"
#include "transpose.h"

namespace {

constexpr i64 kWidest = W == 16 ? 4 : 2;  // vectors in a tile of six rows: AVX-512 has twice the registers
constexpr i64 kRows = 120, kDepth = 256;  // a block of each operand stays in cache

// The vectors in the panel that begins at a column. The last is never one alone where it can be three.
i64 width(const Panels& b, i64 column) {
  const i64 left = pieces(b.columns - column, W);
  return left == kWidest + 1 ? 3 : least(left, kWidest);
}

void pack(Panels& panels, const float* b, i64 row_stride, i64 column_stride) {
  const i64 k = panels.depth, n = panels.columns;
  float* packed = panels.memory.reserve(k * round_up(n, W));
  panels.data = packed;
  const i64 band = column_stride > 1 ? k : 8;  // rows that are read together, each from left to right
  const float* end = b + (k - 1) * row_stride + n;
  for (i64 top = 0; top < k; top += band)
    for (i64 column = 0, span; column < n; column += span) {
      span = width(panels, column) * W;
      for (i64 j = column; j < column + span; j += W) {
        float* to = packed + column * k + top * span + j - column;
        const float* from = b + top * row_stride + j * column_stride;
        const i64 rows = least(band, k - top);
        if (column_stride > 1) {
          transpose(from, least(W, n - j), k, column_stride, to, span);
        } else if (from + (rows - 1) * row_stride + W <= end) {  // lanes past column n hold neighbours, and are dropped
          for (i64 row = 0; row < rows; ++row) store(to + row * span, load(from + row * row_stride));
        } else {
          for (i64 row = 0; row < rows; ++row) store(to + row * span, vec{}), copy(to + row * span, from + row * row_stride, n - j);
        }
      }
    }
  if (kHasHalf && panels.half)
    for (i64 column = 0, span; column < n; column += span)
      span = width(panels, column) * W, pair_rows(packed + column * k, k, span);
}

// Left alone, GCC reads a panel's vectors again for each row, which costs a third of the speed.
inline vec in_register(vec value) {
#if defined(__x86_64__) && !defined(HARJAX_WIDTH)
  asm("" : "+v"(value));
#endif
  return value;
}

// Stores the first `n` lanes.
inline void store_some(float* to, vec sum, i64 n, bool add) {
  float part[W];
  store(part, sum);
  const float* from = part;
  auto put = [&](auto v) {
    using V = decltype(v);
    if (constexpr i64 size = sizeof(V) / sizeof(float); size < W && n & size)
      store(to, add ? load<V>(to) + load<V>(from) : load<V>(from)), to += size, from += size;
  };
  typedef float eight __attribute__((vector_size(32))), four __attribute__((vector_size(16))), two __attribute__((vector_size(8)));
  put(eight{}), put(four{}), put(two{}), put(float{});
}

struct Block {
  const float* a;
  const i64 *rows, *inner;
  i64 m, k;
};

template <int Rows, int Vectors, bool Half>
void tiles(const Block& left, const float* panel, i64 stride, float* c, i64 c_stride, i64 n, bool add) {
  const auto [a, rows, inner, m, k] = left;
  for (i64 first = 0; first < m; first += Rows) {
    const float* from[Rows];
    vec sum[Rows][Vectors];
#pragma GCC unroll 8
    for (int i = 0; i < Rows; ++i) {
      from[i] = a + rows[least(first + i, m - 1)];
      asm("" : "+r"(from[i]));  // one register a row, with no sum left for the loop
#pragma GCC unroll 4
      for (int j = 0; j < Vectors; ++j) sum[i][j] = vec{};
    }
    const float* b = panel;
    for (i64 p = 0; p < k; ++p, b += stride) {
      const i64 offset = inner[p];
      vec right[Vectors];
#pragma GCC unroll 4
      for (int j = 0; j < Vectors; ++j) right[j] = in_register(load(b + j * W));
#pragma GCC unroll 8
      for (int i = 0; i < Rows; ++i)
#pragma GCC unroll 4
        for (int j = 0; j < Vectors; ++j)
          sum[i][j] = Half ? add_pairs(sum[i][j], from[i] + offset, right[j]) : sum[i][j] + from[i][offset] * right[j];
    }
    float* to = c + first * c_stride;
    if (first + Rows <= m && n >= Vectors * W) {
#pragma GCC unroll 8
      for (int i = 0; i < Rows; ++i, to += c_stride)
#pragma GCC unroll 4
        for (int j = 0; j < Vectors; ++j) store(to + j * W, add ? load(to + j * W) + sum[i][j] : sum[i][j]);
      continue;
    }
    vec edge[Rows][Vectors];
#pragma GCC unroll 8
    for (int i = 0; i < Rows; ++i)
#pragma GCC unroll 4
      for (int j = 0; j < Vectors; ++j) edge[i][j] = sum[i][j];
#pragma GCC unroll 1
    for (i64 i = 0; i < least(Rows, m - first); ++i, to += c_stride) {
      i64 j = 0;
#pragma GCC unroll 4
      for (; j < Vectors - 1; ++j) store(to + j * W, add ? load(to + j * W) + edge[i][j] : edge[i][j]);
      n >= Vectors * W ? store(to + j * W, add ? load(to + j * W) + edge[i][j] : edge[i][j])
                       : store_some(to + j * W, edge[i][j], n - j * W, add);
    }
  }
}

template <bool Half>
auto* tiles_for(i64 m, i64 vectors) {
  if (vectors == kWidest) return round_up(m, 6) <= round_up(m, 5) ? tiles<6, kWidest, Half> : tiles<5, kWidest, Half>;
  if constexpr (kWidest > 2)
    if (vectors == 2) return tiles<8, 2, Half>;
  return vectors == 3 ? tiles<W == 16 ? 6 : 4, 3, Half> : tiles<8, 1, Half>;
}

void run(const float* a, const i64* rows, i64 m, const i64* inner, const Panels& b, float* c, i64 c_stride, bool add) {
  // With little depth the cost is in writing c, which is quickest a few whole rows at a time.
  const i64 band = b.depth <= 64 && m > kRows ? 24 : kRows;
  const bool half = kHasHalf && b.half;
  for (i64 first = 0; first < m; first += band)
    for (i64 p = 0; p < b.depth; p += kDepth) {
      Block left{a, rows + first, inner + p, least(band, m - first), least(kDepth, b.depth - p)};
      if (half) pair_columns<kRows, kDepth>(left.a, left.rows, left.m, left.inner, left.k);
      for (i64 column = 0, span; column < b.columns; column += span) {
        span = width(b, column) * W;
        const float* panel = b.data + (b.stride ? p * b.stride + column : column * b.depth + (half ? p / 2 : p) * span);
        (half ? tiles_for<kHasHalf>(left.m, span / W) : tiles_for<false>(left.m, span / W))(
            left, panel, b.stride ? b.stride : span, c + first * c_stride + column, c_stride, b.columns - column, add || p > 0);
      }
    }
}

}  // namespace

EXPORT const Gemm harjax_gemm{pack, run};
EXPORT const int harjax_has_bfloat16 = kHasHalf;
