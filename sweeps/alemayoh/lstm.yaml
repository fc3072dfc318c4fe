# Each representation and structure through an LSTM.
extends: paper.yaml
output: runs/alemayoh/lstm
model: {name: lstm, units: 100, dense: 100}
sweep:
  space:
    input.representation: [time, fft, wavelet]
    input.structure: [unaltered, single, double]
