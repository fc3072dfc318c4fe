/* A classifier of features. Each feature goes straight into the first layer's sums, so none is stored. */
typedef struct {
  series_set series;
  const float *offsets_and_gains;
  layer first;
  layer last; /* it has no outputs if the first gives the logits */
  int32_t first_size; /* the row from which the features' sizes follow them, or 0 */
} summary;

FUNCTION void add_feature(const summary *net, int32_t number, float value, float *sums) {
{% if "shared_features" in blocks %}
  if (!net->offsets_and_gains) { /* it fills an array that several members read */
    sums[number] = value;
    return;
  }
{% endif %}
  const float *scaling = net->offsets_and_gains + 2 * number;
  value = 2 * squash((value - scaling[0]) * scaling[1] / 2);
{% if "kept_features" in blocks %}
  if (!net->first.outputs) { /* it has no layer, and wants the features themselves */
    sums[number] = value;
    if (net->first_size) sums[net->first_size + number] = absolute(value);
    return;
  }
{% endif %}
  add_row(&net->first, number, value, sums);
  if (net->first_size) add_row(&net->first, net->first_size + number, absolute(value), sums);
}

{% if "shared_features" in blocks %}
FUNCTION void add_shared(const summary *net, const float *features, int32_t first, int32_t stop, float *sums) {
  for (int32_t number = first; number < stop; number++) add_feature(net, number, features[number], sums);
}

{% endif %}
FUNCTION void summary_logits(const summary *net, float *sums, float *logits) {
  finish(&net->first, sums, net->last.outputs ? 0 : NO_RELU);
  if (net->last.outputs) apply(&net->last, sums, net->first.outputs, logits);
  else copy(logits, sums, CLASSES);
}

FUNCTION float largest_size(const float *x, int32_t count) {
  float size = 0;
  for (int32_t t = 0; t < count; t++) size = larger(absolute(x[t]), size);
  return size;
}
