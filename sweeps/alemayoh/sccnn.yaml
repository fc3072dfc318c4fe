# Each representation as a single-channel image.
extends: paper.yaml
output: runs/alemayoh/sccnn
model: {name: sccnn}
sweep:
  space:
    input.representation: [time, fft, wavelet]
