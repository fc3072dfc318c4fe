/* A residual network along a window. `layers` has the first convolution, two for each block, and the classifier. */
typedef struct {
  series_set series;
  const float *scaling;
  const layer *layers;
  const float *statistics; /* for each series' mean, spread and deviation: an offset, and a weight for each class */
  float detail;
  int centred, stride, taps, blocks;
} resnet;

/* Add one input of one step to all the outputs that it reaches. */
FUNCTION void spread_over(const resnet *net, const layer *current, int width, int input, float value, int step, int steps,
                        float *sums) {
  for (int tap = 0; tap < net->taps; tap++) {
    int at = step - tap + (net->taps - 1) / 2;
    if (at >= 0 && at < steps) add_row(current, (int32_t)tap * width + input, value, sums + at * current->outputs);
  }
}

FUNCTION void convolve(const resnet *net, const layer *current, const float *x, int steps, float *y, float least) {
  int filters = current->outputs;
  clear(y, steps * filters);
  for (int i = 0; i < steps * filters; i++) spread_over(net, current, filters, i % filters, x[i], i / filters, steps, y);
  for (int step = 0; step < steps; step++) finish(current, y + step * filters, least);
}

FUNCTION void add_statistics(const float *weights, const float *x, int length, float mean, float *logits) {
  float found[3] = {0, 0, 0};
  for (int t = 0; t < length; t++) {
    found[1] += (x[t] - mean) * (x[t] - mean) / (float)length;
    found[2] += absolute(x[t] - mean) / (float)length;
  }
  found[0] = mean;
  found[1] = root(found[1]);
  for (int i = 0; i < 3; i++, weights += 1 + CLASSES)
    for (int k = 0; k < CLASSES; k++) logits[k] += (found[i] - weights[0]) * weights[1 + k];
}

/* `y` has room for one and a half times the first convolution's outputs, and for those and a series. */
FUNCTION void resnet_logits(const resnet *net, const float *window, float *y, float *logits) {
  const layer *current = net->layers;
  int length = net->series.length, count = net->series.count, filters = current->outputs;
  int steps = length / net->stride, skipped = length % net->stride;
  int copies = net->detail > 0 ? 2 : 1;
  float *x = y + steps * filters;
  clear(y, steps * filters);
  clear(logits, CLASSES);
  for (int series = 0; series < count; series++) {
    fill_series(&net->series, window, series, x);
    float mean = sum_of(x, length) / (float)length;
    const float *scaling = net->scaling + 4 * series;
    if (net->statistics) add_statistics(net->statistics + series * 3 * (1 + CLASSES), x, length, mean, logits);
    for (int t = 0; t < length - skipped; t++) {
      float motion = (x[skipped + t] - mean) * scaling[3];
      float values[2];
      values[0] = net->centred ? motion : (x[skipped + t] - scaling[2]) * scaling[3];
      values[1] = logarithm(1 + net->detail * absolute(motion)) * (motion < 0 ? -0.5f : 0.5f);
      for (int i = 0; i < copies; i++) {
        int input = (t % net->stride * copies + i) * count + series;
        spread_over(net, current, net->stride * copies * count, input, values[i], t / net->stride, steps, y);
      }
    }
  }
  for (int step = 0; step < steps; step++) finish(current, y + step * filters, 0);

  for (int block = 0; block < net->blocks; block++) {
    for (int i = 0; i < steps * filters; i++) {
      float *pooled = y + i / filters / 2 * filters + i % filters;
      *pooled = larger(y[i], i / filters % 2 ? *pooled : 0);
    }
    steps = (steps + 1) / 2;
    int size = steps * filters;
    convolve(net, ++current, y, steps, y + size, 0);
    convolve(net, ++current, y + size, steps, y + 2 * size, NO_RELU);
    for (int i = 0; i < size; i++) y[i] = larger(y[i] + y[2 * size + i], 0);
  }

  float rest[CLASSES];
  for (int i = filters; i < steps * filters; i++) y[i % filters] += y[i];
  for (int f = 0; f < filters; f++) y[f] /= (float)steps;
  apply(++current, y, filters, rest);
  for (int k = 0; k < CLASSES; k++) logits[k] += rest[k];
}
