// A single-threaded matrix product whose left operand is addressed through two offset tables.
// Convolutions, their gradients and transposes are all choices of table, so none copies its input.
#pragma once
#include <algorithm>
#include <cstdint>
#include <cstring>
#include <vector>

#if defined(__AVX512F__)
constexpr int64_t W = 16;
#elif defined(__AVX__)
constexpr int64_t W = 8;
#else
constexpr int64_t W = 4;
#endif

using i64 = int64_t;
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

inline Offsets strided(i64 count, i64 stride) {
  Offsets offsets(count);
  for (i64 i = 0; i < count; ++i) offsets[i] = i * stride;
  return offsets;
}

// The right operand, cut into zero-padded panels of one to three vectors.
struct Panels {
  i64 depth = 0, columns = 0;
  std::vector<vec> data;

  i64 width(i64 column) const {
    i64 left = (columns - column + W - 1) / W;
    return left == 4 ? 2 : std::min<i64>(left, 3);
  }

  void pack(const float* b, i64 k, i64 n, i64 row_stride, i64 column_stride = 1) {
    depth = k, columns = n;
    data.resize(std::max<size_t>(data.size(), k * ((n + W - 1) / W)));
    vec* to = data.data();
    for (i64 column = 0, vectors; column < n; column += vectors * W) {
      vectors = width(column);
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
#pragma GCC unroll 8
    for (int i = 0; i < Rows; ++i) {
      from[i] = a + rows[std::min(first + i, m - 1)];
#pragma GCC unroll 3
      for (int j = 0; j < Vectors; ++j) sum[i][j] = vec{};
    }
    for (i64 p = 0; p < k; ++p) {
      const i64 offset = inner[p];
#pragma GCC unroll 8
      for (int i = 0; i < Rows; ++i) {
        const float value = from[i][offset];
#pragma GCC unroll 3
        for (int j = 0; j < Vectors; ++j) sum[i][j] += value * panel[p * Vectors + j];
      }
    }
#pragma GCC unroll 8
    for (int i = 0; i < Rows; ++i) {
      if (first + i >= m) break;
#pragma GCC unroll 3
      for (int j = 0; j < Vectors; ++j) {
        float* to = c + (first + i) * c_stride + j * W;
        // Spilling into the next row is safe where that row is written afterwards.
        const bool spills = Vectors == 1 && !add && c_stride == n && (m - first - i) * n >= W;
        if (j < Vectors - 1 || n >= Vectors * W || spills) {
          store(to, add ? load(to) + sum[i][j] : sum[i][j]);
        } else {
          float part[W];
          store(part, sum[i][j]);
#pragma GCC unroll 16
          for (i64 l = 0; l < W; ++l)
            if (l < n - j * W) to[l] = add ? to[l] + part[l] : part[l];
        }
      }
    }
  }
}

// c[i, :] (+)= sum over p of a[rows[i] + inner[p]] * b[p, :]
inline void multiply(const float* a, const i64* rows, i64 m, const i64* inner, const Panels& b,
                     float* c, i64 c_stride, bool add = false) {
  constexpr i64 kRows = 80, kDepth = 384;  // a panel's slice stays in L1, the rows in L2
  for (i64 first = 0; first < m; first += kRows) {
    const i64 count = std::min(kRows, m - first);
    for (i64 p = 0; p < b.depth; p += kDepth) {
      for (i64 column = 0, vectors; column < b.columns; column += vectors * W) {
        vectors = b.width(column);
        auto* run = vectors == 3 ? tiles<4, 3> : vectors == 2 ? tiles<5, 2> : tiles<8, 1>;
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
