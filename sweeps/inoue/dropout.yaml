# One key varied around the best model. The seeds give the t-tests their pairs.
extends: settled.yaml
output: runs/inoue/dropout
sweep:
  space:
    model.dropout: [0, 0.3, 0.5, 0.7]
