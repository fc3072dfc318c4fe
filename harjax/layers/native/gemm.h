// A single-threaded matrix product whose left operand is addressed through two offset tables.
// Convolutions, their gradients and transposes are all choices of table, so none copies its input.
#pragma once
#include <algorithm>
#include <cstdint>
#include <cstring>
#include <utility>
#include <vector>

#if defined(__AVX512F__)
#include <immintrin.h>
constexpr int64_t W = 16;
#elif defined(__AVX__)
constexpr int64_t W = 8;
#else
constexpr int64_t W = 4;
#endif

using i64 = int64_t;
constexpr i64 kWidest = W == 16 ? 4 : 3;  // vectors in a tile: AVX-512 has twice the registers
typedef float vec __attribute__((vector_size(W * sizeof(float))));
using Offsets = std::vector<i64>;

template <class V = vec>
inline V load(const float* from) {
  V value;
  std::memcpy(&value, from, sizeof(V));
  return value;
}

template <class V>
inline void store(float* to, V value) {
  std::memcpy(to, &value, sizeof(V));
}

// Calls body(V{}, j) over [0, n). The last vector overlaps its neighbour: never update in place.
template <class Body>
inline void lanes(i64 n, Body body) {
  if (n < W) {
    for (i64 j = 0; j < n; ++j) body(float{}, j);
  } else {
    for (i64 j = 0; j < n; j += W) body(vec{}, std::min(j, n - W));
  }
}

inline void add_to(float* __restrict to, const float* __restrict from, i64 n) {
  i64 j = 0;
  for (; j + W <= n; j += W) store(to + j, load(to + j) + load(from + j));
  for (; j < n; ++j) to[j] += from[j];
}

inline Offsets strided(i64 count, i64 stride) {
  Offsets offsets(count);
  for (i64 i = 0; i < count; ++i) offsets[i] = i * stride;
  return offsets;
}

template <size_t From, size_t... I>
inline vec interleave(vec a, vec b, std::index_sequence<I...>) {
#if defined(__clang__)
  return __builtin_shufflevector(a, b, (From + I / 2 + I % 2 * W)...);
#else
  typedef int32_t indices __attribute__((vector_size(sizeof(vec))));
  return __builtin_shuffle(a, b, indices{int32_t(From + I / 2 + I % 2 * W)...});
#endif
}

// The right operand, cut into zero-padded panels of a few vectors.
struct Panels {
  i64 depth = 0, columns = 0;
  std::vector<vec> data;

  i64 width(i64 column) const {
    i64 left = (columns - column + W - 1) / W;
    return left == kWidest + 1 ? kWidest - 1 : std::min(left, kWidest);
  }

  // `count` rows of `depth` values become `depth` vectors, W by W at a time in registers.
  void transpose(const float* from, i64 count, i64 stride, vec* to, i64 spacing) const {
    i64 first = 0;
    for (; first + W <= depth; first += W) {
      vec a[W], b[W];
#pragma GCC unroll 16
      for (i64 i = 0; i < W; ++i) a[i] = load(from + std::min(i, count - 1) * stride + first);
#pragma GCC unroll 4
      for (i64 round = 1; round < W; round *= 2) {
#pragma GCC unroll 8
        for (i64 i = 0; i < W / 2; ++i) {
          b[2 * i] = interleave<0>(a[i], a[i + W / 2], std::make_index_sequence<W>());
          b[2 * i + 1] = interleave<W / 2>(a[i], a[i + W / 2], std::make_index_sequence<W>());
        }
#pragma GCC unroll 16
        for (i64 i = 0; i < W; ++i) a[i] = b[i];
      }
#pragma GCC unroll 16
      for (i64 i = 0; i < W; ++i) to[(first + i) * spacing] = a[i];
    }
    for (; first < depth; ++first) {
      float part[W] = {};
      for (i64 i = 0; i < count; ++i) part[i] = from[i * stride + first];
      to[first * spacing] = load(part);
    }
  }

  void pack(const float* b, i64 k, i64 n, i64 row_stride, i64 column_stride = 1) {
    depth = k, columns = n;
    data.resize(std::max<size_t>(data.size(), k * ((n + W - 1) / W)));
    vec* to = data.data();
    for (i64 column = 0, vectors; column < n; column += vectors * W) {
      vectors = width(column);
      if (row_stride == 1 && column_stride > 1) {
        for (i64 j = 0; j < vectors; ++j)
          transpose(b + (column + j * W) * column_stride, std::min(W, n - column - j * W), column_stride, to + j, vectors);
        to += k * vectors;
        continue;
      }
      for (i64 row = 0; row < k; ++row) {
        for (i64 j = column; j < column + vectors * W; j += W, ++to) {
          const float* from = b + row * row_stride + j * column_stride;
          if (column_stride == 1 && row * row_stride + j + W <= (k - 1) * row_stride + n) {
            *to = load(from);  // lanes past column n hold neighbours, whose products are dropped
          } else {
            float part[W] = {};
            for (i64 i = 0; i < std::min(W, n - j); ++i) part[i] = from[i * column_stride];
            *to = load(part);
          }
        }
      }
    }
  }
};

template <int Rows, int Vectors>
inline void tiles(const float* a, const i64* rows, i64 m, const i64* inner, i64 k, const vec* panel,
                  float* c, i64 c_stride, i64 n, bool add) {
  for (i64 first = 0; first < m; first += Rows) {
    const float* from[Rows];
    vec sum[Rows][Vectors];
#pragma GCC unroll 10
    for (int i = 0; i < Rows; ++i) {
      from[i] = a + rows[std::min(first + i, m - 1)];
#pragma GCC unroll 4
      for (int j = 0; j < Vectors; ++j) sum[i][j] = vec{};
    }
    for (i64 p = 0; p < k; ++p) {
      const i64 offset = inner[p];
#pragma GCC unroll 10
      for (int i = 0; i < Rows; ++i) {
        const float value = from[i][offset];
#pragma GCC unroll 4
        for (int j = 0; j < Vectors; ++j) sum[i][j] += value * panel[p * Vectors + j];
      }
    }
#pragma GCC unroll 10
    for (int i = 0; i < Rows; ++i) {
      if (first + i >= m) break;
#pragma GCC unroll 4
      for (int j = 0; j < Vectors; ++j) {
        float* to = c + (first + i) * c_stride + j * W;
        // Spilling into the next row is safe where that row is written afterwards.
        const bool spills = Vectors == 1 && !add && c_stride == n && (m - first - i) * n >= W;
        if (j < Vectors - 1 || n >= Vectors * W || spills) {
          store(to, add ? load(to) + sum[i][j] : sum[i][j]);
        } else {
#if defined(__AVX512F__)
          const __mmask16 mask = (1u << (n - j * W)) - 1;
          _mm512_mask_storeu_ps(to, mask, add ? _mm512_maskz_loadu_ps(mask, to) + sum[i][j] : sum[i][j]);
#else
          float part[W];
          store(part, sum[i][j]);
#pragma GCC unroll 16
          for (i64 l = 0; l < W; ++l)
            if (l < n - j * W) to[l] = add ? to[l] + part[l] : part[l];
#endif
        }
      }
    }
  }
}

// c[i, :] (+)= sum over p of a[rows[i] + inner[p]] * b[p, :]
inline void multiply(const float* a, const i64* rows, i64 m, const i64* inner, const Panels& b,
                     float* c, i64 c_stride, bool add = false) {
  constexpr i64 kRows = 80, kDepth = 384;  // the block of each operand stays in cache
  for (i64 first = 0; first < m; first += kRows) {
    const i64 count = std::min(kRows, m - first);
    for (i64 p = 0; p < b.depth; p += kDepth) {
      for (i64 column = 0, vectors; column < b.columns; column += vectors * W) {
        vectors = b.width(column);
        auto* run = vectors == 4   ? tiles<5, 4>
                    : vectors == 3 ? tiles<W == 16 ? 5 : 4, 3>
                    : vectors == 2 ? tiles<5, 2>
                                   : tiles<8, 1>;
        run(a, rows + first, count, inner + p, std::min(kDepth, b.depth - p),
            b.data.data() + column / W * b.depth + p * vectors, c + first * c_stride + column,
            c_stride, b.columns - column, add || p > 0);
      }
    }
  }
}

// The same for a tall row-major b that is used once, as in a weight gradient.
inline void contract(const float* a, const Offsets& rows, const i64* inner, i64 k, const float* b,
                     i64 n, float* c, bool add = false) {
  constexpr i64 kDepth = 128;
  thread_local Panels panels;
  for (i64 p = 0; p < k; p += kDepth) {
    panels.pack(b + p * n, std::min(kDepth, k - p), n, n);
    multiply(a, rows.data(), rows.size(), inner + p, panels, c, n, add || p > 0);
  }
}
