/* A dilated network that takes one step at a time. `layers` has the convolutions, and then the classifier. */
typedef struct {
  const float *scaling;
  const layer *layers;
  const uint16_t *blocks; /* each one's dilation, and which of its three taps is the present */
  float detail;
  int hop, inputs, block_count;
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

/* Add one of a step's inputs. `partial` has the first convolution's sums for this step and the next two. */
FUNCTION void add_input(const dense *net, int input, float value, float *partial) {
  for (int i = 0; i < 3; i++)
    add_row(net->layers, (int32_t)(2 - i) * net->inputs + input, value, partial + i * net->layers->outputs);
}

/* Go through the convolutions, once a step has all of its inputs. `x` has room for twice the filters. */
FUNCTION void end_step(const dense *net, float *partial, kept *past, uint32_t *places, float *x) {
  const layer *current = net->layers;
  int filters = current->outputs;
  copy(x, partial, filters);
  copy(partial, partial + filters, 2 * filters);
  clear(partial + 2 * filters, filters);
  finish(current, x, 0);

  float *change = x + filters;
  for (int block = 0; block < net->block_count; block++) {
    uint32_t dilation = net->blocks[2 * block], place = places[block];
    kept *oldest = past + (int32_t)place * filters;
    const kept *middle = past + (int32_t)((place + dilation) % (2 * dilation)) * filters;
    clear(change, filters);
    current++;
    for (int f = 0; f < filters; f++) {
      float taps[3];
      taps[0] = recall(oldest[f]);
      taps[1] = recall(middle[f]);
      taps[2] = x[f];
      for (int tap = 0; tap < 3; tap++) add_row(current, tap * filters + f, taps[tap], change);
      oldest[f] = keep(x[f]);
      x[f] = taps[net->blocks[2 * block + 1]];
    }
    finish(current, change, 0);
    for (int f = 0; f < filters; f++) x[f] += change[f];
    places[block] = (place + 1) % (2 * dilation);
    past += 2 * (int32_t)dilation * filters;
  }
}
