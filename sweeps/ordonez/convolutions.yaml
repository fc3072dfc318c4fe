# The number of convolutions.
extends: paper.yaml
output: runs/ordonez/convolutions
sweep:
  space:
    model.convolutions: [1, 2, 3, 4, 5]
