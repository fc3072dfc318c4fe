// One LSTM layer over time-major input. Gates lie in the order input, forget, cell, output.
#include "call.h"

// A rational fit of tanh with Eigen's coefficients, good to float32 rounding. NaN stays NaN.
template <class V>
inline V squash(V x) {
  const V limit = V{} + 7.9053111f;
  x = limit < x ? limit : x;
  x = -limit > x ? -limit : x;
  const V s = x * x;
  V p = s * -2.76076847742355e-16f + 2.00018790482477e-13f;
  p = p * s - 8.60467152213735e-11f;
  p = p * s + 5.12229709037114e-08f;
  p = p * s + 1.48572235717979e-05f;
  p = p * s + 6.37261928875436e-04f;
  p = p * s + 4.89352455891786e-03f;
  V q = s * 1.19825839466702e-06f + 1.18534705686654e-04f;
  q = q * s + 2.26843463243900e-03f;
  q = q * s + 4.89352518554385e-03f;
  return x * p / q;
}

template <class V>
inline V sigmoid(V x) {
  return squash(x * 0.5f) * 0.5f + 0.5f;
}

static void require_gates(const Tensor& recurrent, const Tensor& peepholes) {
  REQUIRE(recurrent.shape[1] == 4 * recurrent.shape[0] && (peepholes.shape[0] == 0 || peepholes.shape[0] == 3));
}

// x, h0, c0, input weights, recurrent weights, bias, peepholes -> h, c, tanh(c), gates
KERNEL(lstm_forward, "tbi bn bn iz nz z _n tbn tbn tbn tbz") {
  require_gates(t[4], t[6]);
  const i64 steps = t[0].shape[0], batch = t[0].shape[1], inputs = t[0].shape[2], n = t[1].shape[1];
  const float *bias = t[5].data, *peep = t[6].size ? t[6].data : nullptr;
  thread_local Panels wx, wh;
  wx.pack(t[3].data, inputs, 4 * n, 4 * n);
  wh.pack(t[4].data, n, 4 * n, 4 * n);
  const Offsets x_rows = strided(steps * batch, inputs), h_rows = strided(batch, n);
  const Offsets inner = strided(std::max(inputs, n), 1);
  std::vector<float> recurrent(batch * 4 * n), row(4 * n);
  multiply(t[0].data, x_rows.data(), steps * batch, inner.data(), wx, t[10].data, 4 * n);
  const float *h_before = t[1].data, *c_before = t[2].data;
  for (i64 step = 0; step < steps; ++step) {
    multiply(h_before, h_rows.data(), batch, inner.data(), wh, recurrent.data(), 4 * n);
    for (i64 b = 0; b < batch; ++b) {
      const i64 at = (step * batch + b) * n;
      float *gate = t[10].data + 4 * at, *z = row.data();
      float *h = t[7].data + at, *c = t[8].data + at, *squashed = t[9].data + at;
      const float *before = c_before + b * n, *r = recurrent.data() + b * 4 * n;
      // Short loops without dependent steps keep the divider and the multipliers busy.
      lanes(4 * n, [=](auto v, i64 j) {
        using V = decltype(v);
        store(z + j, load<V>(gate + j) + load<V>(r + j) + load<V>(bias + j));
      });
      if (peep)
        for (i64 j = 0; j < n; ++j) z[j] += peep[j] * before[j], z[n + j] += peep[n + j] * before[j];
      lanes(2 * n, [=](auto v, i64 j) { store(gate + j, sigmoid(load<decltype(v)>(z + j))); });
      lanes(n, [=](auto v, i64 j) {
        using V = decltype(v);
        const V g = squash(load<V>(z + 2 * n + j));
        store(gate + 2 * n + j, g);
        store(c + j, load<V>(gate + n + j) * load<V>(before + j) + load<V>(gate + j) * g);
      });
      if (peep)
        for (i64 j = 0; j < n; ++j) z[3 * n + j] += peep[2 * n + j] * c[j];
      lanes(n, [=](auto v, i64 j) {
        using V = decltype(v);
        const V o = sigmoid(load<V>(z + 3 * n + j)), s = squash(load<V>(c + j));
        store(gate + 3 * n + j, o);
        store(squashed + j, s);
        store(h + j, o * s);
      });
    }
    h_before = t[7].data + step * batch * n, c_before = t[8].data + step * batch * n;
  }
}

// x, h0, c0, input weights, recurrent weights, peepholes, h, c, tanh(c), gates, dh, d(last c)
// -> gradients of x, h0, c0, input weights, recurrent weights, bias, peepholes
KERNEL(lstm_backward, "tbi bn bn iz nz _n tbn tbn tbn tbz tbn bn tbi bn bn iz nz z _n") {
  require_gates(t[4], t[5]);
  const i64 steps = t[0].shape[0], batch = t[0].shape[1], inputs = t[0].shape[2], n = t[1].shape[1];
  const float* peep = t[5].size ? t[5].data : nullptr;
  float *dh_next = t[13].data, *dc_next = t[14].data, *dbias = t[17].data, *dpeep = t[18].data;
  thread_local Panels back;
  thread_local std::vector<float> scratch;
  scratch.resize(std::max<size_t>(scratch.size(), t[9].size + n));
  float *dz = scratch.data(), *carried = dz + t[9].size;
  back.pack(t[4].data, 4 * n, n, 1, 4 * n);
  const Offsets z_rows = strided(steps * batch, 4 * n), inner = strided(4 * n, 1);
  std::fill_n(dh_next, batch * n, 0.f), std::fill_n(dbias, 4 * n, 0.f), std::fill_n(dpeep, t[5].size, 0.f);
  std::copy_n(t[11].data, batch * n, dc_next);
  for (i64 step = steps - 1; step >= 0; --step) {
    for (i64 b = 0; b < batch; ++b) {
      const i64 at = (step * batch + b) * n;
      const float *gate = t[9].data + 4 * at, *c = t[7].data + at, *squashed = t[8].data + at;
      const float *before = step ? c - batch * n : t[2].data + b * n, *dh_out = t[10].data + at;
      float* d = dz + 4 * at;
      lanes(n, [=](auto v, i64 j) {
        using V = decltype(v);
        const V i = load<V>(gate + j), f = load<V>(gate + n + j), g = load<V>(gate + 2 * n + j);
        const V o = load<V>(gate + 3 * n + j), s = load<V>(squashed + j);
        const V dh = load<V>(dh_out + j) + load<V>(dh_next + b * n + j), d_o = dh * s * o * (1.f - o);
        V dc = load<V>(dc_next + b * n + j) + dh * o * (1.f - s * s);
        if (peep) dc += d_o * load<V>(peep + 2 * n + j);
        const V di = dc * g * i * (1.f - i), df = dc * load<V>(before + j) * f * (1.f - f);
        store(d + j, di), store(d + n + j, df), store(d + 3 * n + j, d_o);
        store(d + 2 * n + j, dc * i * (1.f - g * g));
        dc *= f;
        if (peep) dc += di * load<V>(peep + j) + df * load<V>(peep + n + j);
        store(carried + j, dc);
      });
      std::copy_n(carried, n, dc_next + b * n);
      for (i64 j = 0; j < 4 * n; ++j) dbias[j] += d[j];
      if (peep)
        for (i64 j = 0; j < n; ++j) {
          dpeep[j] += d[j] * before[j], dpeep[n + j] += d[n + j] * before[j];
          dpeep[2 * n + j] += d[3 * n + j] * c[j];
        }
    }
    multiply(dz, z_rows.data() + step * batch, batch, inner.data(), back, dh_next, n);
  }
  back.pack(t[3].data, 4 * n, inputs, 1, 4 * n);
  multiply(dz, z_rows.data(), steps * batch, inner.data(), back, t[12].data, inputs);
  const Offsets x_rows = strided(steps * batch, inputs), h_rows = strided(steps * batch, n), units = strided(n, 1);
  contract(t[0].data, strided(inputs, 1), x_rows.data(), steps * batch, dz, 4 * n, t[15].data);
  contract(t[1].data, units, h_rows.data(), batch, dz, 4 * n, t[16].data);
  contract(t[6].data, units, h_rows.data(), (steps - 1) * batch, dz + batch * 4 * n, 4 * n, t[16].data, true);
}
