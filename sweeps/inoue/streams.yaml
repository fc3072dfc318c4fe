# Beyond the paper: its model and split, trained on jumping streams. Trials are chosen on held-out training trials.
extends: paper.yaml
output: runs/inoue/streams
split: {validation: 0.15}
model: {init: orthogonal}
input: {scaling: standard}
train: {epochs: 12, schedule: one_cycle, learning_rate: 8e-3, batching: streams}
sweep:
  workers: 2
  space:
    model.dropout: [0.05, 0.2]
    train.truncation: [30, 90]
