// The hyperbolic tangent, of a number or a vector.
#pragma once

// A rational fit of tanh with Eigen's coefficients, good to float32 rounding. NaN stays NaN.
template <class V>
inline V squash(V x) {
  const V limit = V{} + 7.9053111f;
  x = limit < x ? limit : x;
  x = -limit > x ? -limit : x;
  const V s = x * x, s2 = s * s;  // two short chains of products finish sooner than one long one
  const V even = ((s2 * -2.76076847742355e-16f - 8.60467152213735e-11f) * s2 + 1.48572235717979e-05f) * s2 + 4.89352455891786e-03f;
  const V odd = (s2 * 2.00018790482477e-13f + 5.12229709037114e-08f) * s2 + 6.37261928875436e-04f;
  const V q = (s * 1.19825839466702e-06f + 1.18534705686654e-04f) * s2 + (s * 2.26843463243900e-03f + 4.89352518554385e-03f);
  return x * (odd * s + even) / q;
}
