# Each representation and structure through a ConvLSTM.
extends: paper.yaml
output: runs/alemayoh/convlstm
model: {name: convlstm}
sweep:
  space:
    input.representation: [time, fft, wavelet]
    input.structure: [unaltered, single, double]
