# A CNN joined by statistical features (Peppas et al. 2020). Narrower than the paper's, to suit a CPU.
output: runs/dcnn
data: {name: watch}
window: {length: 128, step: 64, train_step: 8}
split: {retrain: true}
model: {name: dcnn, filters: [48, 48], kernel: 8, dense: 128, dropout: 0.3}
input: {scaling: standard, feature_scaling: standard}
augment: {rotation: 20, scaling: 0.15, time_warp: 0.15}
train:
  epochs: 6
  epoch_steps: 256
  batch_size: 32
  optimizer: adamw
  weight_decay: 0.05
  learning_rate: 3e-3
  schedule: one_cycle
  clip_norm: 1
  label_smoothing: 0.1
sweep:
  trials: 4
  space:
    augment.mirror: [none, x, y, z]
    model.dense: [128, 256]
    model.dropout: {low: 0.2, high: 0.6}
    input.features: [10, 40]
    train.learning_rate: {low: 1e-3, high: 8e-3, log: true}
