# Each representation, unaltered and as a single-channel image.
extends: paper.yaml
output: runs/alemayoh/sccnn
model: {name: sccnn}
sweep:
  space:
    input.representation: [time, fft, wavelet]
    input.structure: [unaltered, single]
