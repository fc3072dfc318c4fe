# Each representation, unaltered and as a double-channel image.
extends: paper.yaml
output: runs/alemayoh/dccnn
sweep:
  space:
    input.representation: [time, fft, wavelet]
    input.structure: [unaltered, double]
