/* A matrix whose rows are inputs. Each output has a factor and a bias, which hold any batch norm too. */
typedef struct {
  const {{ "int8_t" if int8 else "float" }} *weights;
  const float *factors_and_biases;
  int outputs;
} layer;

FUNCTION void add_row(const layer *self, int32_t row, float value, float *sums) {
  if (value == 0) return;
  const {{ "int8_t" if int8 else "float" }} *weights = self->weights + row * self->outputs;
  const float *end = sums + self->outputs;
  do *sums += value * (float)*weights++;
  while (++sums != end);
}

FUNCTION void add_rows(const layer *self, int32_t first, const float *values, int count, float *sums) {
  for (int i = 0; i < count; i++) add_row(self, first + i, values[i], sums);
}

/* Turn sums into outputs that are at least `least`. */
#define NO_RELU -3e38f
FUNCTION void finish(const layer *self, float *sums, float least) {
  const float *biases = self->factors_and_biases + self->outputs;
  for (int o = 0; o < self->outputs; o++) sums[o] = larger(sums[o] * self->factors_and_biases[o] + biases[o], least);
}

FUNCTION void apply(const layer *self, const float *values, int count, float *outputs) {
  clear(outputs, self->outputs);
  add_rows(self, 0, values, count, outputs);
  finish(self, outputs, NO_RELU);
}

/* `scaling` has four values for each channel: its floor, its ceiling, its offset and its gain. */
FUNCTION float scaled(const float *scaling, int channel, float value) {
  scaling += 4 * channel;
  return (between(value, scaling[0], scaling[1]) - scaling[2]) * scaling[3];
}
