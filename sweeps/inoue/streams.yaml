# Beyond the paper: its model and split, trained on jumping streams. Trials are chosen on held-out training trials.
# At 25 Hz a gradient reaches back 2 s, which is several strides, and an epoch costs a quarter as much.
extends: paper.yaml
output: runs/inoue/streams
data: {rate: 25}
split: {validation: 0.2, retrain: true}
model: {init: orthogonal, dropout: 0.15}
input: {scaling: standard}
augment: {scaling: 0.1, time_warp: 0.15}
train:
  epochs: 160
  batch_size: 12
  optimizer: adamw
  weight_decay: 0.05
  schedule: one_cycle
  learning_rate: 5e-3
  clip_norm: 0.5
  chunk_loss: mean
  batching: streams
  truncation: 50
sweep:
  workers: 2
  space:
    augment.rotation: [25, 40]
