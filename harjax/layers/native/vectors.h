// The CPU's vectors, and memory that is aligned for them.
#pragma once
#if defined(_WIN32)
#include <malloc.h>
#else
#include <sys/mman.h>
#endif

#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <new>

using i64 = int64_t;

#if defined(HARJAX_WIDTH)  // lets the tests run another CPU's tiles on this one
constexpr i64 W = HARJAX_WIDTH;
#elif defined(__AVX512F__)
constexpr i64 W = 16;
#elif defined(__AVX__)
constexpr i64 W = 8;
#else
constexpr i64 W = 4;
#endif

typedef float vec __attribute__((vector_size(W * sizeof(float))));

// <algorithm> and <vector> would double the time that a small library takes to build.
constexpr i64 least(i64 a, i64 b) { return a < b ? a : b; }
constexpr i64 most(i64 a, i64 b) { return a > b ? a : b; }
constexpr i64 pieces(i64 total, i64 size) { return (total + size - 1) / size; }
constexpr i64 round_up(i64 total, i64 size) { return pieces(total, size) * size; }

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

inline void clear(float* to, i64 n) { std::memset(to, 0, n * sizeof(float)); }
inline void copy(float* to, const float* from, i64 n) { std::memcpy(to, from, n * sizeof(float)); }

// Calls body(V{}, j) over [0, n). The last vector overlaps its neighbour: never update in place.
template <class Body>
inline void lanes(i64 n, Body body) {
  if (n < W) {
#pragma GCC unroll 1
    for (i64 j = 0; j < n; ++j) body(float{}, j);
  } else {
    for (i64 j = 0; j < n; j += W) body(vec{}, least(j, n - W));
  }
}

// The same with no overlap.
template <class Body>
inline void each(i64 n, Body body) {
  i64 j = 0;
  for (; j + W <= n; j += W) body(vec{}, j);
#pragma GCC unroll 1
  for (; j < n; ++j) body(float{}, j);
}

inline void add_to(float* to, const float* from, i64 n) {
  each(n, [=](auto v, i64 j) { store(to + j, load<decltype(v)>(to + j) + load<decltype(v)>(from + j)); });
}

constexpr i64 kHugePage = 1 << 21;

// Asks for huge pages under fresh memory. Faulting in small ones takes longer than filling them.
inline void prefer_huge_pages([[maybe_unused]] void* data, [[maybe_unused]] i64 bytes) {
#if defined(MADV_HUGEPAGE)
  const i64 first = round_up(i64(data), kHugePage), last = (i64(data) + bytes) / kHugePage * kHugePage;
  if (last > first) madvise(reinterpret_cast<void*>(first), last - first, MADV_HUGEPAGE);
#endif
}

#if defined(_WIN32)
inline void* allocate(i64 alignment, i64 bytes) { return _aligned_malloc(bytes, alignment); }
inline void release(void* data) { _aligned_free(data); }
#else
inline void* allocate(i64 alignment, i64 bytes) { return aligned_alloc(alignment, bytes); }
inline void release(void* data) { std::free(data); }
#endif

// Memory that only grows, so that a thread_local one costs nothing after the first step.
template <class T = float>
class Buffer {
 public:
  Buffer() = default;
  Buffer(const Buffer&) = delete;
  ~Buffer() { release(data_); }

  // Room for `count` values. What it held may be lost.
  __attribute__((noinline)) T* reserve(i64 count) {
    if (i64 bytes = count * sizeof(T); bytes > bytes_) {
      const i64 alignment = bytes >= kHugePage ? kHugePage : 64;
      release(data_);
      bytes_ = 0, bytes = round_up(bytes, alignment);
      if (!(data_ = static_cast<T*>(allocate(alignment, bytes)))) throw std::bad_alloc();
      bytes_ = bytes;
      prefer_huge_pages(data_, bytes);
    }
    return data_;
  }

  operator T*() const { return data_; }

 private:
  T* data_ = nullptr;
  i64 bytes_ = 0;
};

// The multiples of a stride.
struct Strided : Buffer<i64> {
  __attribute__((noinline)) Strided(i64 count, i64 stride) {
    i64* offsets = reserve(count);
    for (i64 i = 0; i < count; ++i) offsets[i] = i * stride;
  }
};
