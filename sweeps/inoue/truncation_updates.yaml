# A longer truncation makes fewer updates from the same samples, and then the loss can stay at chance for all of the paper's epochs.
# Here an epoch lasts until it has made the 1,000 updates that a truncation of 30 makes in one pass.
extends: settled.yaml
output: runs/inoue/truncation_updates
train: {epoch_steps: 1000}
sweep:
  space:
    train.truncation: [50, 70, 90]
