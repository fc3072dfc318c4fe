# Beyond the paper: its three causal layers of 60 and its split, trained on jumping streams of turned and mirrored signals.
# The values were chosen on a fifth of the training trials, joined end to end, and so is the rotation here.
# The LSTM steps on ten samples at a time, so a gradient reaches back 3 s in 30 steps. Every sample is still labelled.
extends: paper.yaml
output: runs/inoue/streams
data: {task: joined}
split: {validation: auto, retrain: true}
model: {init: orthogonal, dropout: 0.3, stride: 10}
input: {scaling: standard}
augment: {mirror: x, scaling: 0.1, time_warp: 0.15}
train:
  epochs: 160
  epoch_steps: 250
  batch_size: 16
  optimizer: adamw
  weight_decay: 0.05
  schedule: one_cycle
  learning_rate: 5e-3
  clip_norm: 0.5
  chunk_loss: mean
  batching: streams
  jump_every: 800
  truncation: 300
sweep:
  space:
    augment.rotation: [45, 90]
