// Products of bfloat16 numbers, summed in float32. Two neighbours in depth share the place of one float.
#pragma once
#include "vectors.h"

#if defined(__AVX512BF16__) && !defined(HARJAX_WIDTH)
#include <immintrin.h>
#define HARJAX_DOT_INSTRUCTION
#endif

#if defined(HARJAX_DOT_INSTRUCTION) || defined(HARJAX_EMULATE_BFLOAT16)
constexpr bool kHasHalf = true;
#else
constexpr bool kHasHalf = false;
#endif

typedef uint32_t bits __attribute__((vector_size(sizeof(vec))));

// Each lane's nearest bfloat16, ties to even, in its upper half.
inline bits rounded(vec x) { return (bits(x) + 0x7FFF + (bits(x) >> 16 & 1)) & 0xFFFF0000; }
inline vec paired(vec first, vec second) { return vec(rounded(first) >> 16 | rounded(second)); }

// sum + the dot product of the pair at `a` with each pair of b
inline vec add_pairs(vec sum, const float* a, vec b) {
  const bits pair = bits{} + load<uint32_t>(a);
#if defined(HARJAX_DOT_INSTRUCTION)
  return _mm512_dpbf16_ps(sum, __m512bh(pair), __m512bh(b));
#else
  return sum + vec(pair & 0xFFFF0000) * vec(bits(b) & 0xFFFF0000) + vec(pair << 16) * vec(bits(b) << 16);
#endif
}

// Turns the `k` rows of a panel into half as many, in place.
inline void pair_rows(float* panel, i64 k, i64 span) {
  for (i64 p = 0; p < k; p += 2)
    for (float *from = panel + p * span, *to = panel + p / 2 * span, *end = to + span; to < end; from += W, to += W)
      store(to, paired(load(from), p + 1 < k ? load(from + span) : vec{}));
}

inline bool adjacent(const i64* offsets, i64 count) {
  for (i64 i = 1; i < count; ++i)
    if (offsets[i] != offsets[0] + i) return false;
  return true;
}

// Replaces a block of the left operand by a copy in pairs, which lasts until this thread's next call.
template <i64 Rows, i64 Depth>
inline void pair_columns(const float*& a, const i64*& rows, i64 m, const i64*& inner, i64& k) {
  typedef uint16_t halves __attribute__((vector_size(sizeof(vec) / 2)));
  thread_local const Strided ones(most(Rows, Depth), 1), row_major(Rows, Depth / 2), column_major(Depth / 2, Rows);
  thread_local Buffer<> memory;
  float* pairs = memory.reserve(Rows * Depth / 2);
  if (m >= W && adjacent(rows, m)) {
    for (i64 p = 0; p < k; p += 2)
      for (i64 next = 0; next < m; next += W) {
        const i64 i = least(next, m - W);
        const float* from = a + rows[i];
        store(pairs + p / 2 * Rows + i, paired(load(from + inner[p]), p + 1 < k ? load(from + inner[p + 1]) : vec{}));
      }
    rows = ones, inner = column_major;
  } else {
    for (i64 p = 0; p < k; p += W) {
      const bool whole = p + W <= k && adjacent(inner + p, W);
      for (i64 i = 0; i < m; ++i) {
        vec x = whole ? load(a + rows[i] + inner[p]) : vec{};
        for (i64 j = 0; !whole && j < least(W, k - p); ++j) x[j] = a[rows[i] + inner[p + j]];
        store(pairs + i * Depth / 2 + p / 2, __builtin_convertvector(rounded(x) >> 16, halves));
      }
    }
    rows = row_major, inner = ones;
  }
  a = pairs, k = pieces(k, 2);
}
