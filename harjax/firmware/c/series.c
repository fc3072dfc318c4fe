/* A window's series: its channels, and then each sensor's length and its parts along and across gravity. */
enum { LENGTH, VERTICAL, HORIZONTAL };

typedef struct {
  uint16_t kind;
  uint16_t axes[3];
  uint16_t up[3]; /* the channels whose mean points up */
} invariant;

typedef struct {
  const invariant *invariants;
  const float *limits; /* laid out as for `scaled`, or null */
  int length;
  int count;
} series_set;

FUNCTION float reading(const series_set *set, const float *window, int time, int channel) {
  float value = window[time * CHANNELS + channel];
  return set->limits ? between(value, set->limits[4 * channel], set->limits[4 * channel + 1]) : value;
}

FUNCTION void fill_series(const series_set *set, const float *window, int number, float *x) {
  if (number < CHANNELS) {
    for (int t = 0; t < set->length; t++) x[t] = reading(set, window, t, number);
    return;
  }
{% if "invariants" in blocks %}
  const invariant *derived = set->invariants + (number - CHANNELS);
  float up[3];
  for (int i = 0; i < 3; i++) {
    for (int t = 0; t < set->length; t++) x[t] = reading(set, window, t, derived->up[i]);
    up[i] = sum_of(x, set->length) / (float)set->length;
  }
  float unit = 1 / (root(up[0] * up[0] + up[1] * up[1] + up[2] * up[2]) + 1e-6f);
  for (int t = 0; t < set->length; t++) {
    float axes[3], square = 0, along = 0, across = 0;
    for (int i = 0; i < 3; i++) {
      axes[i] = reading(set, window, t, derived->axes[i]);
      square += axes[i] * axes[i];
      along += axes[i] * up[i] * unit;
    }
    for (int i = 0; i < 3; i++) across += (axes[i] - along * up[i] * unit) * (axes[i] - along * up[i] * unit);
    x[t] = derived->kind == VERTICAL ? along : root(derived->kind == LENGTH ? square : across + 1e-6f * square);
  }
{% endif %}
}
