// Transposing in registers.
#pragma once
#include <utility>

#include "vectors.h"

template <size_t From, size_t... I>
inline vec interleave(vec a, vec b, std::index_sequence<I...>) {
#if defined(__clang__)
  return __builtin_shufflevector(a, b, (From + I / 2 + I % 2 * W)...);
#else
  typedef int32_t indices __attribute__((vector_size(sizeof(vec))));
  return __builtin_shuffle(a, b, indices{int32_t(From + I / 2 + I % 2 * W)...});
#endif
}

// `count` rows of `depth` values become `depth` vectors, W by W at a time in registers.
inline void transpose(const float* from, i64 count, i64 depth, i64 stride, float* to, i64 spacing) {
  if (depth < W) {
    for (i64 p = 0; p < depth; ++p)
      for (i64 i = 0; i < W; ++i) to[p * spacing + i] = from[least(i, count - 1) * stride + p];
    return;
  }
  for (i64 next = 0; next < depth; next += W) {
    const i64 first = least(next, depth - W);
    vec a[W], b[W];
#pragma GCC unroll 16
    for (i64 i = 0; i < W; ++i) a[i] = load(from + least(i, count - 1) * stride + first);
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
    for (i64 i = 0; i < W; ++i) store(to + (first + i) * spacing, a[i]);
  }
}
