/* A stacked LSTM, which steps at every `stride`th sample. `layers` has two for each LSTM, and then the classifier. */
typedef struct {
  const float *scaling;
  const layer *layers;
  int stride, depth;
} lstm;

/* `memory` has the logits, the samples of a stride, and each layer's output and cell. `gates` has room for 8 a unit. */
FUNCTION void lstm_logits(const lstm *net, const float *sample, float *memory, uint32_t *phase, float *gates,
                        float *logits) {
  const layer *current = net->layers;
  int units = current->outputs / 4, width = net->stride * CHANNELS;
  float *x = memory + CLASSES;
  copy(x, x + CHANNELS, width - CHANNELS);
  for (int c = 0; c < CHANNELS; c++) x[width - CHANNELS + c] = scaled(net->scaling, c, sample[c]);

  if (!*phase) {
    float *output = x + width;
    for (int depth = 0; depth < net->depth; depth++) {
      float *cell = output + units;
      apply(current++, x, width, gates);
      apply(current++, output, units, gates + 4 * units);
      for (int i = 0; i < 4 * units; i++) gates[i] += gates[4 * units + i];
      for (int u = 0; u < units; u++) {
        cell[u] = sigmoid(gates[units + u]) * cell[u] + sigmoid(gates[u]) * squash(gates[2 * units + u]);
        output[u] = sigmoid(gates[3 * units + u]) * squash(cell[u]);
      }
      x = output;
      width = units;
      output += 2 * units;
    }
    apply(current, x, units, memory);
  }
  *phase = (*phase + 1) % (uint32_t)net->stride;
  copy(logits, memory, CLASSES);
}
