// What every kernel uses: the matrix product of gemm.cc and the idle cores of team.cc.
// Each is a library of its own, so that it is built once. kernels.py hands their addresses to the others.
#pragma once
#include "vectors.h"

#if defined(_WIN32)
#define EXPORT extern "C" __declspec(dllexport)
#else
#define EXPORT extern "C" __attribute__((visibility("default")))
#endif

struct Panels;

struct Gemm {
  void (*pack)(Panels&, const float* b, i64 row_stride, i64 column_stride);
  void (*multiply)(const float* a, const i64* rows, i64 m, const i64* inner, const Panels&, float* c, i64 c_stride, bool add);
};

struct Team {
  i64 (*size)();
  void (*share)(i64 count, void (*task)(const void*, i64), const void* context);
};

static const Gemm* gemm;
static const Team* team;

// The right operand of a product, cut into panels of a few vectors. With `half`, the product rounds to bfloat16.
struct Panels {
  i64 depth, columns, stride;  // a stride of 0 means packed
  bool half;
  const float* data;
  Buffer<> memory;

  void pack(bool rounded, const float* b, i64 k, i64 n, i64 row_stride, i64 column_stride = 1) {
    depth = k, columns = n, stride = 0, half = rounded;
    gemm->pack(*this, b, row_stride, column_stride);
  }

  // For an operand that is used too little to repay a copy. It is read where it lies, if it can be.
  void view(bool rounded, const float* b, i64 k, i64 n, i64 row_stride) {
    if (rounded || n % W) return pack(rounded, b, k, n, row_stride);
    depth = k, columns = n, stride = row_stride, half = false, data = b;
  }
};

// c[i, :] (+)= sum over p of a[rows[i] + inner[p]] * b[p, :]
// Convolutions, their gradients and transposes are all choices of the two tables, so none copies its input.
inline void multiply(const float* a, const i64* rows, i64 m, const i64* inner, const Panels& b, float* c, i64 c_stride,
                     bool add = false) {
  gemm->multiply(a, rows, m, inner, b, c, c_stride, add);
}

// The same for a tall row-major b that is used once, as in a weight gradient.
inline void contract(bool half, const float* a, const i64* rows, i64 m, const i64* inner, i64 k, const float* b, i64 n,
                     float* c, bool add = false) {
  constexpr i64 kDepth = 128;
  thread_local Panels panels;
  for (i64 p = 0; p < k; p += kDepth) {
    const i64 depth = least(kDepth, k - p);
    depth * n <= 4096 ? panels.view(half, b + p * n, depth, n, n) : panels.pack(half, b + p * n, depth, n, n);
    multiply(a, rows, m, inner + p, panels, c, n, add || p > 0);
  }
}

// Calls task(i) for each i below `count`, on this thread and on any core that is idle.
// A thread_local that the task names is the running thread's own: to share one, capture a reference to it.
template <class Task>
inline void share(i64 count, const Task& task) {
  team->share(count, [](const void* context, i64 i) { (*static_cast<const Task*>(context))(i); }, &task);
}

// The work that repays another core, in multiply-adds. Moving a number through memory counts as kMove of them.
constexpr i64 kWorthSharing = 150'000, kMove = 8;

// Calls body(first, last) on ranges that cover [0, total) and begin at multiples of `grain`. Each free core gets up to
// `turns` of them, so that a slow core does less. Results must not depend on the ranges, for the same seed has to give
// the same bits on any number of cores.
template <class Body>
inline void divide(i64 total, i64 grain, i64 work, const Body& body, i64 turns = 4) {
  const i64 grains = pieces(total, grain), cores = team->size();
  const i64 count = most(1, least(least(cores > 1 ? cores * turns : 1, grains), work / kWorthSharing));
  share(count, [&](i64 i) { body(grains * i / count * grain, least(grains * (i + 1) / count * grain, total)); });
}

// Sums `size` numbers over [0, total): body(first, last, sums) writes those of its range.
// The ranges follow from the sizes alone, and so does the rounding.
template <class Body>
inline void sum_over(i64 total, i64 work, float* result, i64 size, const Body& body) {
  const i64 worth = least(total, work / (kWorthSharing + 8 * kMove * size)), count = worth >= 16 ? 4 : worth >= 2 ? 2 : 1;
  thread_local Buffer<> memory;
  const i64 stride = round_up(size, 16);
  float* others = memory.reserve((count - 1) * stride);
  share(count, [&](i64 i) { body(total * i / count, total * (i + 1) / count, i ? others + (i - 1) * stride : result); });
  divide(size, 16, (count - 1) * size * kMove, [&](i64 first, i64 last) {
    for (i64 i = 1; i < count; ++i) add_to(result + first, others + (i - 1) * stride + first, last - first);
  });
}
