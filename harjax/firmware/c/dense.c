/* A dilated network that takes one step at a time. `layers` has the convolutions, and then the classifier. */
typedef struct {
  const float *scaling;
  const layer *layers;
  const uint16_t *blocks; /* each one's dilation, and which of its three taps is the present */
  float detail;
  int hop, block_count;
} dense;

{% if int8 %}
/* The past is kept as floats of 16 bits. */
typedef uint16_t kept;

SMALL kept keep(float x) {
  uint32_t size = bits_of(smaller(absolute(x), 6e4f) * 1.92592994e-34f);
  return (kept)((size + 0x1000u) >> 13 | (x < 0 ? 0x8000u : 0u));
}

SMALL float recall(kept x) {
  return from_bits((uint32_t)(x & 0x7fffu) << 13 | (uint32_t)(x & 0x8000u) << 16) * 5.19229686e33f;
}
{% else %}
typedef float kept;
SMALL kept keep(float x) { return x; }
SMALL float recall(kept x) { return x; }
{% endif %}

/* `partial` has the first convolution's sums for this step and the next two. */
FUNCTION void add_input(const dense *net, int input, float value, float *partial) {
  int width = CHANNELS * (net->hop + (net->detail > 0));
  for (int i = 0; i < 3; i++) add_row(net->layers, (int32_t)(2 - i) * width + input, value, partial + i * net->layers->outputs);
}

FUNCTION void dense_step(const dense *net, const float *samples, float *partial, kept *past, uint32_t *places, float *x) {
  const layer *own = net->layers;
  int filters = own->outputs;
  for (int c = 0; c < CHANNELS; c++) {
    float motion = 0, before = 0;
    for (int t = 0; t < net->hop; t++) {
      float value = scaled(net->scaling, c, samples[t * CHANNELS + c]);
      add_input(net, t * CHANNELS + c, value, partial);
      if (t) motion += absolute(value - before) / (float)(net->hop - 1);
      before = value;
    }
    if (net->detail > 0) add_input(net, net->hop * CHANNELS + c, logarithm(1 + net->detail * motion), partial);
  }
  copy(x, partial, filters);
  copy(partial, partial + filters, 2 * filters);
  clear(partial + 2 * filters, filters);
  finish(own, x, 0);

  float *change = x + filters;
  for (int block = 0; block < net->block_count; block++) {
    uint32_t dilation = net->blocks[2 * block], place = places[block];
    kept *oldest = past + (int32_t)place * filters;
    const kept *middle = past + (int32_t)((place + dilation) % (2 * dilation)) * filters;
    clear(change, filters);
    own++;
    for (int f = 0; f < filters; f++) {
      float taps[3];
      taps[0] = recall(oldest[f]);
      taps[1] = recall(middle[f]);
      taps[2] = x[f];
      for (int tap = 0; tap < 3; tap++) add_row(own, tap * filters + f, taps[tap], change);
      oldest[f] = keep(x[f]);
      x[f] = taps[net->blocks[2 * block + 1]];
    }
    finish(own, change, 0);
    for (int f = 0; f < filters; f++) x[f] += change[f];
    places[block] = (place + 1) % (2 * dilation);
    past += 2 * (int32_t)dilation * filters;
  }
}

/* Take so many steps, and give the logits of the last. `x` has room for twice the filters. */
FUNCTION void dense_logits(const dense *net, const float *samples, int steps, float *partial, kept *past,
                         uint32_t *places, float *x, float *logits) {
  for (int step = 0; step < steps; step++) dense_step(net, samples + step * net->hop * CHANNELS, partial, past, places, x);
  apply(net->layers + 1 + net->block_count, x, net->layers->outputs, logits);
}
