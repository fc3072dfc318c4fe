# One key varied around the best model. The seeds give the t-tests their pairs.
extends: settled.yaml
output: runs/inoue/truncation
sweep:
  space:
    train.truncation: [10, 30, 50, 70, 90]
