# One key varied around the best model. The seeds give the t-tests their pairs.
# Four layers can stay at chance for most of the paper's 80 epochs, so this study trains twice as long as settled.yaml.
extends: settled.yaml
output: runs/inoue/layers
train: {epochs: 180, decay_epochs: 160}
sweep:
  space:
    model.layers: [1, 2, 3, 4]
