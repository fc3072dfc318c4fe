# The share of the training windows that is kept.
extends: paper.yaml
output: runs/qi/compression
sweep:
  space:
    input.compression: [1, 0.9, 0.7, 0.5, 0.3, 0.1]
