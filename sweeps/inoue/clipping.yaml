# One key varied around the best model. The seeds give the t-tests their pairs.
extends: settled.yaml
output: runs/inoue/clipping
sweep:
  space:
    train.clip_norm: [3, 5, 7, 9]
