# One key varied around the best model. The seeds give the t-tests their pairs.
extends: settled.yaml
output: runs/inoue/layers
sweep:
  space:
    model.layers: [1, 2, 3, 4]
