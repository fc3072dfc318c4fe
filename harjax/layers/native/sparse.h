// A left operand that is mostly zeros, as the gradient behind a ReLU and dropout is.
#pragma once
#include "vectors.h"

class Sparse {
 public:
  static constexpr i64 kVectors = 8, kSpan = kVectors * W;

  // Whether skipping the zeros of so many numbers repays the bookkeeping.
  static bool suits(const float* a, i64 size) {
    i64 used = 0;
    for (i64 i = 0; i < size; ++i) used += a[i] != 0;
    return 5 * used <= 2 * size;
  }

  void gather(const float* a, i64 rows, i64 depth, i64 row_stride, i64 column_stride) {
    rows_ = rows, depth_ = depth;
    Entry* entry = entries_.reserve(rows * depth + 1);
    Entry** end = ends_.reserve(rows * pieces(depth, kDepth));
    for (i64 top = 0; top < depth; top += kDepth)
      for (i64 i = 0; i < rows; ++i, *end++ = entry)
        for (i64 p = top; p < least(top + kDepth, depth); ++p) {
          const float value = a[i * row_stride + p * column_stride];
          *entry = {int32_t((p - top) * kSpan), value}, entry += value != 0;
        }
  }

  // c [rows, kSpan] = this times b [depth, kSpan]
  void multiply(const float* b, float* c) const {
    const Entry* entry = entries_;
    Entry* const* end = ends_;
    for (i64 top = 0; top < depth_; top += kDepth, b += kDepth * kSpan)
      for (float* to = c; to < c + rows_ * kSpan; to += kSpan) {
        vec sum[kVectors];
#pragma GCC unroll 8
        for (int j = 0; j < kVectors; ++j) sum[j] = top ? load(to + j * W) : vec{};
        for (const Entry* last = *end++; entry < last; ++entry) {
          const float* row = b + entry->offset;
#pragma GCC unroll 8
          for (int j = 0; j < kVectors; ++j) sum[j] += entry->value * load(row + j * W);
        }
#pragma GCC unroll 8
        for (int j = 0; j < kVectors; ++j) store(to + j * W, sum[j]);
      }
  }

 private:
  static constexpr i64 kDepth = 64;  // so many rows of b stay in the first cache

  struct Entry {
    int32_t offset;
    float value;
  };

  i64 rows_, depth_;
  Buffer<Entry> entries_;
  Buffer<Entry*> ends_;
};
