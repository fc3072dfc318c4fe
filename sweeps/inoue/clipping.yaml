# One key varied around the best model. The seeds give the t-tests their pairs.
# A seed can stay at chance for half of the paper's epochs, so this study trains as long as layers.yaml.
extends: settled.yaml
output: runs/inoue/clipping
train: {epochs: 180, decay_epochs: 160}
sweep:
  space:
    train.clip_norm: [3, 5, 7, 9]
