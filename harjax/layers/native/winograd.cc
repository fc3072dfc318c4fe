// A short convolution along time by Toom-Cook's method, on the points 0, 1, -1, 2, -2, 1/2, -1/2 and infinity.
// A tile of 8 inputs gives 9 - taps outputs for 8 multiplications: with 5 taps, 2.5 times fewer than the direct sum.
#include "call.h"

namespace {

constexpr int kPoints = 8;
constexpr i64 kTiles = 48;  // taken together, so that their transforms stay in cache

template <class V>
inline void spread_inputs(const V* d, V* v) {
  v[0] = d[0] - d[6] + (d[4] - d[2]) * 5.25f;
  v[7] = d[7] - d[1] + (d[3] - d[5]) * 5.25f;
  V even = d[2] + d[6] - d[4] * 4.25f, odd = d[1] + d[5] - d[3] * 4.25f;
  v[1] = even + odd, v[2] = even - odd;
  even = d[6] + d[2] * 0.25f - d[4] * 1.25f, odd = d[1] * 0.5f - d[3] * 2.5f + d[5] * 2.f;
  v[3] = even + odd, v[4] = even - odd;
  even = d[6] + d[2] * 4.f - d[4] * 5.f, odd = d[1] * 2.f - d[3] * 2.5f + d[5] * 0.5f;
  v[5] = even + odd, v[6] = even - odd;
}

template <class V>
inline void spread_inputs_transposed(const V* v, V* d) {
  const V e1 = v[1] + v[2], o1 = v[1] - v[2], e2 = v[3] + v[4], o2 = v[3] - v[4], e3 = v[5] + v[6], o3 = v[5] - v[6];
  d[0] = v[0], d[7] = v[7];
  d[1] = o1 - v[7] + o2 * 0.5f + o3 * 2.f;
  d[2] = e1 - v[0] * 5.25f + e2 * 0.25f + e3 * 4.f;
  d[3] = v[7] * 5.25f - o1 * 4.25f - (o2 + o3) * 2.5f;
  d[4] = v[0] * 5.25f - e1 * 4.25f - e2 * 1.25f - e3 * 5.f;
  d[5] = o1 - v[7] * 5.25f + o2 * 2.f + o3 * 0.5f;
  d[6] = e1 - v[0] + e2 + e3;
}

// The polynomial with these N coefficients, at each point.
template <int N, class V>
inline void evaluate(const V* c, V* at) {
  V sums[3][2] = {};
#pragma GCC unroll 8
  for (int j = 0; j < N; ++j)
    sums[0][j % 2] += c[j], sums[1][j % 2] += c[j] * float(1 << j), sums[2][j % 2] += c[j] * (1.f / (1 << j));
  at[0] = c[0], at[7] = c[N - 1];
#pragma GCC unroll 3
  for (int i = 0; i < 3; ++i) at[2 * i + 1] = sums[i][0] + sums[i][1], at[2 * i + 2] = sums[i][0] - sums[i][1];
}

template <int N, class V>
inline void evaluate_transposed(const V* at, V* c) {
  const V sums[2][3] = {{at[1] + at[2], at[3] + at[4], at[5] + at[6]}, {at[1] - at[2], at[3] - at[4], at[5] - at[6]}};
#pragma GCC unroll 8
  for (int j = 0; j < N; ++j) c[j] = sums[j % 2][0] + sums[j % 2][1] * float(1 << j) + sums[j % 2][2] * (1.f / (1 << j));
  c[0] += at[0], c[N - 1] += at[7];
}

constexpr float kScale[kPoints] = {1, -2.f / 9, -2.f / 9, 1.f / 90, 1.f / 90, 32.f / 45, 32.f / 45, 1};

// Applies `transform` to the `n` columns of In rows, and stores the Out rows that it gives, or adds them.
template <int In, int Out, bool Add = false, class Transform>
inline void columns(float* const* from, float* const* to, i64 n, Transform transform) {
  auto column = [=](auto v, i64 j) {
    using V = decltype(v);
    V in[In], out[Out];
#pragma GCC unroll 8
    for (int i = 0; i < In; ++i) in[i] = load<V>(from[i] + j);
    transform(in, out);
#pragma GCC unroll 8
    for (int i = 0; i < Out; ++i) store(to[i] + j, Add ? load<V>(to[i] + j) + out[i] : out[i]);
  };
  if constexpr (Add) each(n, column);
  else lanes(n, column);
}

struct Tile {
  i64 image, row, place;
};

// Rows that are `stride` apart.
template <int N>
struct Rows {
  float* at[N];
  Rows(float* first, i64 stride) {
#pragma GCC unroll 8
    for (int i = 0; i < N; ++i) at[i] = first + i * stride;
  }
};

// One thread's room for a run of tiles: eight planes of inputs, eight of products, and rows outside the image.
struct Planes {
  i64 plane;
  float *spectra, *products, *zeros, *spare;

  explicit Planes(i64 widest) : plane(kTiles * widest + 16) {  // not a power of two, or the planes would share cache sets
    thread_local Buffer<> memory;
    spectra = memory.reserve(kPoints * (2 * plane + widest) + widest), products = spectra + kPoints * plane;
    zeros = products + kPoints * plane, spare = zeros + widest;
    clear(zeros, widest);
  }
};

// It stays in float32 whatever the precision: the transforms would magnify bfloat16's rounding a hundredfold.
template <int Taps>
struct Convolution {
  static constexpr int kOutputs = kPoints + 1 - Taps;
  i64 channels, filters, size, before, per_series, series;
  float* kernel;
  Panels* panels;

  Convolution(const Tensor& x, const Tensor& w, const Tensor& y, i64 padding)
      : channels(x.shape[3]), filters(y.shape[3]), size(channels * filters), before(padding),
        per_series(pieces(y.shape[1], kOutputs)), series(x.shape[0] * x.shape[2]) {
    thread_local Buffer<> memory;
    thread_local Panels packed[kPoints];
    kernel = memory.reserve(kPoints * size), panels = packed;
    columns<Taps, kPoints>(Rows<Taps>(w.data, size).at, Rows<kPoints>(kernel, size).at, size, [](auto* g, auto* u) {
      evaluate<Taps>(g, u);
#pragma GCC unroll 8
      for (int p = 0; p < kPoints; ++p) u[p] *= kScale[p];
    });
  }

  i64 work() const { return series * per_series * kPoints * size; }

  // A tile's rows in an image. Those in the padding point at `outside`.
  template <int N>
  Rows<N> rows(const Tensor& image, Tile tile, i64 shift, float* outside) const {
    const i64 *s = image.shape, first = tile.place * kOutputs - shift, stride = s[2] * s[3];
    Rows<N> found(image.data + (tile.image * s[1] + first) * stride + tile.row * s[3], stride);
    if (first < 0 || first + N > s[1])
      for (i64 i = 0; i < N; ++i)
        if (first + i < 0 || first + i >= s[1]) found.at[i] = outside;
    return found;
  }

  // Calls body(i, tile) for `count` tiles.
  template <class Body>
  void walk(i64 image_rows, i64 first, i64 count, Body body) const {
    Tile tile{first / per_series / image_rows, first / per_series % image_rows, first % per_series};
    for (i64 i = 0; i < count; ++i) {
      body(i, tile);
      if (++tile.place == per_series && (tile.place = 0, ++tile.row == image_rows)) tile.row = 0, ++tile.image;
    }
  }

  void spread(const Planes& planes, const Tensor& x, i64 first, i64 count) const {
    walk(x.shape[2], first, count, [&](i64 i, Tile tile) {
      columns<kPoints, kPoints>(rows<kPoints>(x, tile, before, planes.zeros).at, Rows<kPoints>(planes.spectra + i * channels, planes.plane).at,
                                channels, [](auto* d, auto* v) { spread_inputs(d, v); });
    });
  }

  void forward(const Tensor& x, const Tensor& y) const {
    for (int p = 0; p < kPoints; ++p) panels[p].pack(false, kernel + p * size, channels, filters, filters);
    const Strided starts(kTiles, channels), inner(channels, 1);
    divide(series * per_series, 6, work(), [&](i64 first, i64 last) {
      const Planes planes(most(channels, filters));
      for (; first < last; first += kTiles) {
        const i64 count = least(kTiles, last - first);
        spread(planes, x, first, count);
        for (int p = 0; p < kPoints; ++p)
          multiply(planes.spectra + p * planes.plane, starts, count, inner, panels[p], planes.products + p * planes.plane, filters);
        walk(x.shape[2], first, count, [&](i64 i, Tile tile) {
          columns<kPoints, kOutputs>(Rows<kPoints>(planes.products + i * filters, planes.plane).at, rows<kOutputs>(y, tile, 0, planes.spare).at,
                                     filters, [](auto* m, auto* out) { evaluate_transposed<kOutputs>(m, out); });
        });
      }
    });
  }

  void backward(const Tensor& x, const Tensor& dy, const Tensor& dx, const Tensor& dw) const {
    for (int p = 0; dx.size && p < kPoints; ++p) panels[p].pack(false, kernel + p * size, filters, channels, 1, filters);
    const Strided x_starts(kTiles, channels), y_starts(kTiles, filters), inner(most(channels, filters), 1);
    const i64 image_size = x.size / x.shape[0], per_image = x.shape[2] * per_series;
    // The kernel is packed, so its place now holds its gradient.
    sum_over(x.shape[0], 2 * work(), kernel, kPoints * size, [&](i64 begin, i64 end, float* sums) {
      const Planes planes(most(channels, filters));
      for (i64 first = begin * per_image, cleared = begin; first < end * per_image; first += kTiles) {
        const i64 count = least(kTiles, end * per_image - first);
        spread(planes, x, first, count);
        walk(x.shape[2], first, count, [&](i64 i, Tile tile) {
          columns<kOutputs, kPoints>(rows<kOutputs>(dy, tile, 0, planes.zeros).at, Rows<kPoints>(planes.products + i * filters, planes.plane).at,
                                     filters, [](auto* out, auto* m) { evaluate<kOutputs>(out, m); });
        });
        for (int p = 0; p < kPoints; ++p) {
          float *v = planes.spectra + p * planes.plane, *m = planes.products + p * planes.plane;
          contract(false, v, inner, channels, x_starts, count, m, filters, sums + p * size, first > begin * per_image);
          if (dx.size) multiply(m, y_starts, count, inner, panels[p], v, channels);
        }
        if (!dx.size) continue;
        for (; cleared * per_image < first + count; ++cleared) clear(dx.data + cleared * image_size, image_size);
        walk(x.shape[2], first, count, [&](i64 i, Tile tile) {
          columns<kPoints, kPoints, true>(Rows<kPoints>(planes.spectra + i * channels, planes.plane).at, rows<kPoints>(dx, tile, before, planes.spare).at,
                                          channels, [](auto* v, auto* d) { spread_inputs_transposed(v, d); });
        });
      }
    });
    columns<kPoints, Taps>(Rows<kPoints>(kernel, size).at, Rows<Taps>(dw.data, size).at, size, [](auto* u, auto* g) {
#pragma GCC unroll 8
      for (int p = 0; p < kPoints; ++p) u[p] *= kScale[p];
      evaluate_transposed<Taps>(u, g);
    });
  }
};

template <class Body>
void with_taps(const Tensor& x, const Tensor& w, const Tensor& padding, const Tensor& y, Body body) {
  const i64 taps = w.shape[0], before = padding.shape[0] - 1;
  REQUIRE(w.shape[1] == 1 && y.shape[1] == x.shape[1] + before + padding.shape[1] - taps && (taps == 3 || taps == 5));
  taps == 3 ? body(Convolution<3>(x, w, y, before)) : body(Convolution<5>(x, w, y, before));
}

}  // namespace

// x, weights, an empty array whose sizes are one more than the padding before and after -> y
KERNEL(winograd_forward, "btrc kjcf pq_ borf") {
  with_taps(t[0], t[1], t[2], t[3], [=](const auto& convolution) { convolution.forward(t[0], t[3]); });
}

// x, weights, the padding, dy -> gradients of x (with no images, if it is not wanted) and of the weights
KERNEL(winograd_backward, "btrc kjcf pq_ borf ~trc kjcf") {
  REQUIRE(t[4].size == 0 || t[4].size == t[0].size);
  with_taps(t[0], t[1], t[2], t[3], [=](const auto& convolution) { convolution.backward(t[0], t[3], t[4], t[5]); });
}
