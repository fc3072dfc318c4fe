/* Each function is compiled on its own, so that the size of the code is known before a model is trained. */
#if defined(__GNUC__) && __GNUC__ >= 8 && !defined(__clang__)
#define FUNCTION static __attribute__((unused, noipa))
#define SMALL static inline __attribute__((always_inline))
#elif defined(__GNUC__)
#define FUNCTION static __attribute__((unused, noinline))
#define SMALL static inline __attribute__((unused))
#else
#define FUNCTION static
#define SMALL static inline
#endif

/* These replace libm's functions, which would bring errno and a kilobyte of RAM with them. */
typedef union {
  float value;
  uint32_t bits;
} word;

SMALL uint32_t bits_of(float x) {
  word w;
  w.value = x;
  return w.bits;
}

SMALL float from_bits(uint32_t bits) {
  word w;
  w.bits = bits;
  return w.value;
}

/* For NaN, these give their second argument. */
SMALL float larger(float a, float b) { return a > b ? a : b; }
SMALL float smaller(float a, float b) { return a < b ? a : b; }
FUNCTION float between(float x, float low, float high) { return smaller(larger(x, low), high); }
SMALL float absolute(float x) { return x < 0 ? -x : x; }

FUNCTION float exponential(float x) {
  x = between(x, -80.0f, 80.0f);
  int32_t n = (int32_t)(x * 1.44269504f + 127.5f);
  float r = x - (float)(n - 127) * 0.693359375f + (float)(n - 127) * 2.12194440e-4f;
  float series = 1 + r * (1 + r * (0.5f + r * (0.16666667f + r * (0.041666667f + r * (0.008369f + r * 0.001394f)))));
  return series * from_bits((uint32_t)n << 23);
}

FUNCTION float logarithm(float x) {
  uint32_t bits = bits_of(larger(x, 1e-37f)) + (0x3f800000u - 0x3f3504f3u);
  float m = from_bits((bits & 0x007fffffu) + 0x3f3504f3u);
  float s = (m - 1) / (m + 1);
  float q = s * s;
  float series = s * (2 + q * (0.66666667f + q * (0.4f + q * (0.28571429f + q * 0.22222222f))));
  return series + (float)((int32_t)(bits >> 23) - 127) * 0.69314718f;
}

FUNCTION float root(float x) {
  if (!(x > 1e-37f)) return 0;
  float y = from_bits(0x5f3759dfu - (bits_of(x) >> 1));
  for (int i = 0; i < 3; i++) y *= 1.5f - 0.5f * x * y * y;
  return x * y;
}

FUNCTION float sigmoid(float x) { return 1 / (1 + exponential(-x)); }
FUNCTION float squash(float x) { return 2 * sigmoid(2 * x) - 1; } /* tanh */

/* These two are volatile so that no compiler turns them into calls to the C library. */
FUNCTION void clear(volatile float *values, int count) {
  for (int i = 0; i < count; i++) values[i] = 0;
}

FUNCTION void copy(volatile float *to, const float *from, int count) {
  for (int i = 0; i < count; i++) to[i] = from[i];
}

FUNCTION int position_of_largest(const float *values, int count) {
  int best = 0;
  for (int i = 1; i < count; i++)
    if (values[i] > values[best]) best = i;
  return best;
}

FUNCTION float sum_of(const float *values, int count) {
  float sum = 0;
  for (int i = 0; i < count; i++) sum += values[i];
  return sum;
}

FUNCTION void add_softmax(float *logits, float weight, float *sums) {
  float top = logits[position_of_largest(logits, CLASSES)];
  for (int k = 0; k < CLASSES; k++) logits[k] = exponential(logits[k] - top);
  weight /= sum_of(logits, CLASSES);
  for (int k = 0; k < CLASSES; k++) sums[k] += weight * logits[k];
}
