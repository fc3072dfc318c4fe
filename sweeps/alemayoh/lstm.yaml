# Each representation through an LSTM, unaltered and as the paper's single-channel image.
# This network flattens each time step, so a double-channel image would give it the same 14 inputs in another order.
extends: paper.yaml
output: runs/alemayoh/lstm
model: {name: lstm, units: 100, dense: 100}
sweep:
  space:
    input.representation: [time, fft, wavelet]
    input.structure: [unaltered, single]
