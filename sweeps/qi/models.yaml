# The LSTMs of 50 units that the paper sets against its CNN. It gives them a batch size of their own, and no dropout.
extends: paper.yaml
output: runs/qi/models
model: {dropout: 0}
train: {batch_size: 50}
sweep:
  space:
    model.name: [lstm, bilstm]
