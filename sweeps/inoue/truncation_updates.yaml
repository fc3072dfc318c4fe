# From the paper's initial weights, a long truncation can hold the loss at chance for 50,000 updates, which is more than the paper's epochs make.
# Here an epoch lasts until it has made the 1,000 updates that a truncation of 30 makes in one pass, and there are as many epochs as in layers.yaml.
extends: settled.yaml
output: runs/inoue/truncation_updates
train: {epoch_steps: 1000, epochs: 180, decay_epochs: 160}
sweep:
  space:
    train.truncation: [50, 70, 90]
