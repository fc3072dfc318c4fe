// One LSTM layer over time-major input. Gates lie in the order input, forget, cell, output.
#include "call.h"
#include "squash.h"

namespace {

constexpr i64 kRowsAtOnce = 120;  // samples whose gates are made together, and stay in cache

// to = tanh(from) where the slope is 1, and sigmoid(from) where it is a half. No slopes means tanh.
void activate(const float* from, const float* slopes, float* to, i64 n) {
  if (!slopes) return lanes(n, [=](auto v, i64 j) { store(to + j, squash(load<decltype(v)>(from + j))); });
  lanes(n, [=](auto v, i64 j) {
    using V = decltype(v);
    const V slope = load<V>(slopes + j);
    store(to + j, squash(load<V>(from + j) * slope) * slope + (1.f - slope));
  });
}

// to += a * b
inline void add_product(float* to, const float* a, const float* b, i64 n) {
  each(n, [=](auto v, i64 j) {
    using V = decltype(v);
    store(to + j, load<V>(to + j) + load<V>(a + j) * load<V>(b + j));
  });
}

struct Sizes {
  i64 steps, batch, inputs, n;

  Sizes(const Tensor& x, const Tensor& recurrent, const Tensor& peepholes)
      : steps(x.shape[0]), batch(x.shape[1]), inputs(x.shape[2]), n(recurrent.shape[0]) {
    REQUIRE(recurrent.shape[1] == 4 * recurrent.shape[0] && (peepholes.shape[0] == 0 || peepholes.shape[0] == 3));
  }

  i64 work() const { return steps * batch * (inputs + n) * 4 * n; }
};

}  // namespace

// x, h0, c0, input weights, recurrent weights, bias, peepholes -> h, c, tanh(c), gates
KERNEL(lstm_forward, "tbi bn bn iz nz z _n tbn tbn tbn tbz") {
  const Sizes s(t[0], t[4], t[6]);
  const i64 batch = s.batch, n = s.n, z = 4 * n;
  const float *bias = t[5].data, *peep = t[6].size ? t[6].data : nullptr;
  thread_local Panels packed[2];
  Panels &wx = packed[0], &wh = packed[1];
  share(2, [&](i64 i) { (i ? wh : wx).pack(half, t[3 + i].data, i ? n : s.inputs, z, z); });
  const Strided h_rows(batch, n), inner(most(s.inputs, n), 1);
  divide(batch, 5, s.work(), [&](i64 first, i64 last) {
    const i64 count = last - first, chunk = pieces(kRowsAtOnce, count);
    thread_local Buffer<> memory;
    thread_local Buffer<i64> offsets;
    float *sums = memory.reserve((chunk * count + 1) * z), *slopes = sums + chunk * count * z;
    i64* x_rows = offsets.reserve(chunk * count);
    for (i64 j = 0; j < z; ++j) slopes[j] = j < 2 * n || j >= 3 * n ? 0.5f : 1.f;
    for (i64 step = 0; step < chunk; ++step)
      for (i64 b = 0; b < count; ++b) x_rows[step * count + b] = (step * batch + b) * s.inputs;
    const float *h_before = t[1].data + first * n, *c_before = t[2].data + first * n;
    for (i64 step = 0; step < s.steps; ++step) {
      const i64 at = step * batch + first;
      if (step % chunk == 0) multiply(t[0].data + at * s.inputs, x_rows, least(chunk, s.steps - step) * count, inner, wx, sums, z);
      float *gate_sums = sums + step % chunk * count * z, *gates = t[10].data + at * z;
      float *h = t[7].data + at * n, *c = t[8].data + at * n, *squashed = t[9].data + at * n;
      multiply(h_before, h_rows, count, inner, wh, gate_sums, z, true);
      // Each pass takes all the rows, so that no operation waits for the one before.
      for (i64 b = 0; b < count; ++b) {
        add_to(gate_sums + b * z, bias, z);
        for (i64 gate = 0; peep && gate < 2; ++gate) add_product(gate_sums + b * z + gate * n, peep + gate * n, c_before + b * n, n);
      }
      for (i64 b = 0; b < count; ++b) activate(gate_sums + b * z, slopes, gates + b * z, peep ? 3 * n : z);
      for (i64 b = 0; b < count; ++b) {
        lanes(n, [=, gate = gates + b * z](auto v, i64 j) {
          using V = decltype(v);
          store(c + b * n + j, load<V>(gate + n + j) * load<V>(c_before + b * n + j) + load<V>(gate + j) * load<V>(gate + 2 * n + j));
        });
        if (peep) add_product(gate_sums + b * z + 3 * n, peep + 2 * n, c + b * n, n);
      }
      for (i64 b = 0; b < count; ++b) {
        activate(c + b * n, nullptr, squashed + b * n, n);
        if (peep) activate(gate_sums + b * z + 3 * n, slopes, gates + b * z + 3 * n, n);
      }
      for (i64 b = 0; b < count; ++b)
        lanes(n, [=](auto v, i64 j) {
          using V = decltype(v);
          store(h + b * n + j, load<V>(gates + b * z + 3 * n + j) * load<V>(squashed + b * n + j));
        });
      h_before = h, c_before = c;
    }
  }, 1);
}

// x, h0, c0, input weights, recurrent weights, peepholes, h, c, tanh(c), gates, dh, d(last c) -> gradients of
// x (with no steps, if it is not wanted), h0, c0, input weights, recurrent weights, bias, peepholes
KERNEL(lstm_backward, "tbi bn bn iz nz _n tbn tbn tbn tbz tbn bn ~bi bn bn iz nz z _n") {
  const Sizes s(t[0], t[4], t[5]);
  REQUIRE(t[12].size == 0 || t[12].size == t[0].size);
  const i64 batch = s.batch, inputs = s.inputs, n = s.n, z = 4 * n;
  const float* peep = t[5].size ? t[5].data : nullptr;
  thread_local Panels packed[2];
  thread_local Buffer<> totals;
  Panels &wx = packed[0], &wh = packed[1];
  share(1 + (t[12].size > 0), [&](i64 i) {
    Panels& panels = i ? wx : wh;
    panels.pack(half, t[4 - i].data, z, i ? inputs : n, 1, z);
    panels.columns = round_up(panels.columns, W);  // whole vectors are the quickest to store
  });
  // A row of `sources` is a sample's x, the h before it and a 1, so one product gives all three gradients.
  const i64 sides = inputs + n + 1, size = sides * z + t[5].size, wide_x = round_up(inputs, W), wide_h = round_up(n, W);
  const i64 spacing = round_up(sides, 16) | 16, group = batch % 10 && batch % 6 == 0 ? 6 : 10;
  const Strided z_rows(kRowsAtOnce + batch, z), source_rows(kRowsAtOnce + batch, spacing), inner(most(z, sides), 1);
  float* total = totals.reserve(size);
  sum_over(pieces(batch, group), 2 * s.work(), total, size, [&](i64 begin, i64 end, float* sums) {
    const i64 first = begin * group, count = least(end * group, batch) - first, chunk = most(kRowsAtOnce / count, 1);
    thread_local Buffer<> memory;
    float *dz = memory.reserve(chunk * count * (z + spacing + wide_x) + 3 * count * wide_h), *sources = dz + chunk * count * z;
    float *dx = sources + chunk * count * spacing, *dh_next = dx + chunk * count * wide_x;
    float *dc_next = dh_next + count * wide_h, *dc_now = dc_next + count * wide_h, *dpeep = sums + sides * z;
    clear(dh_next, count * wide_h), clear(dpeep, t[5].size), copy(dc_next, t[11].data + first * n, count * n);
    for (i64 stop = s.steps; stop > 0; stop -= chunk) {
      const i64 start = most(stop - chunk, 0), rows = (stop - start) * count;
      for (i64 step = stop - 1; step >= start; --step) {
        for (i64 b = 0; b < count; ++b) {
          const i64 at = step * batch + first + b, row = (step - start) * count + b;
          const float *gate = t[9].data + at * z, *squashed = t[8].data + at * n, *dh_out = t[10].data + at * n;
          const float* before = step ? t[7].data + (at - batch) * n : t[2].data + at * n;
          const float* h_before = step ? t[6].data + (at - batch) * n : t[1].data + at * n;
          float *d = dz + row * z, *source = sources + row * spacing;
          lanes(n, [=](auto v, i64 j) {
            using V = decltype(v);
            const V i = load<V>(gate + j), f = load<V>(gate + n + j), g = load<V>(gate + 2 * n + j);
            const V o = load<V>(gate + 3 * n + j), s = load<V>(squashed + j);
            const V dh = load<V>(dh_out + j) + load<V>(dh_next + b * wide_h + j), d_o = dh * s * o * (1.f - o);
            V dc = load<V>(dc_next + b * n + j) + dh * o * (1.f - s * s);
            if (peep) dc += d_o * load<V>(peep + 2 * n + j);
            const V di = dc * g * i * (1.f - i), df = dc * load<V>(before + j) * f * (1.f - f);
            store(d + j, di), store(d + n + j, df), store(d + 3 * n + j, d_o);
            store(d + 2 * n + j, dc * i * (1.f - g * g));
            dc *= f;
            if (peep) dc += di * load<V>(peep + j) + df * load<V>(peep + n + j);
            store(dc_now + b * n + j, dc), store(source + inputs + j, load<V>(h_before + j));
          });
          lanes(inputs, [=](auto v, i64 j) { store(source + j, load<decltype(v)>(t[0].data + at * inputs + j)); });
          source[sides - 1] = 1;
          if (peep)
            add_product(dpeep, d, before, n), add_product(dpeep + n, d + n, before, n),
                add_product(dpeep + 2 * n, d + 3 * n, t[7].data + at * n, n);
        }
        float* const carried = dc_now;
        dc_now = dc_next, dc_next = carried;
        multiply(dz + (step - start) * count * z, z_rows, count, inner, wh, dh_next, wide_h);
      }
      contract(half, sources, inner, sides, source_rows, rows, dz, z, sums, stop < s.steps);
      if (!t[12].size) continue;
      multiply(dz, z_rows, rows, inner, wx, dx, wide_x);
      for (i64 step = start, row = 0; step < stop; ++step)
        for (i64 b = 0; b < count; ++b, ++row) copy(t[12].data + (step * batch + first + b) * inputs, dx + row * wide_x, inputs);
    }
    for (i64 b = 0; b < count; ++b) copy(t[13].data + (first + b) * n, dh_next + b * wide_h, n);
    copy(t[14].data + first * n, dc_next, count * n);
  });
  for (i64 i = 15; i < 19; total += t[i++].size) copy(t[i].data, total, t[i].size);
}
