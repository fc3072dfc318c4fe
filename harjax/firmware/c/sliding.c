/* Add a sample to the window, and say whether that is now full. Once it has been used, `slide` moves it on. */
FUNCTION int gather(model_memory *state, const float *sample) {
  if (state->filled >= 0) copy(state->window + state->filled * CHANNELS, sample, CHANNELS);
  return ++state->filled == WINDOW;
}

FUNCTION void slide(model_memory *state) {
  state->filled -= HOP;
  if (WINDOW > HOP) copy(state->window, state->window + (WINDOW > HOP ? HOP : 0) * CHANNELS, (WINDOW - HOP) * CHANNELS);
}
