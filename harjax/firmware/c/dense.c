/* Take so many steps, and give the logits of the last. A step's inputs are its samples, and any motion between them. */
FUNCTION void dense_logits(const dense *net, const float *samples, int steps, float *partial, kept *past,
                         uint32_t *places, float *x, float *logits) {
  for (int step = 0; step < steps; step++, samples += net->hop * CHANNELS) {
    for (int c = 0; c < CHANNELS; c++) {
      float motion = 0, before = 0;
      for (int t = 0; t < net->hop; t++) {
        float value = scaled(net->scaling, c, samples[t * CHANNELS + c]);
        add_input(net, t * CHANNELS + c, value, partial);
        if (t) motion += absolute(value - before) / (float)(net->hop - 1);
        before = value;
      }
      if (net->inputs > net->hop * CHANNELS)
        add_input(net, net->hop * CHANNELS + c, logarithm(1 + net->detail * motion), partial);
    }
    end_step(net, partial, past, places, x);
  }
  apply(net->layers + 1 + net->block_count, x, net->layers->outputs, logits);
}
