# One key varied around the best model. The seeds give the t-tests their pairs.
extends: settled.yaml
output: runs/inoue/units
sweep:
  space:
    model.units: [20, 40, 60, 80]
