# Beyond the paper: its model and split, trained on jumping streams. Trials are chosen on held-out training trials.
extends: paper.yaml
output: runs/inoue/streams
split: {validation: 0.1}
model: {init: orthogonal, dropout: 0.05}
input: {scaling: standard}
train: {epochs: 60, schedule: one_cycle, learning_rate: 5e-3, clip_norm: 0.5, batching: streams, jump_every: 500}
sweep:
  workers: 2
  space:
    augment.rotation: [0, 15]
