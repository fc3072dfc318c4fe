# Convolutions shared by all channels, then LSTMs (Ordóñez and Roggen 2016). Narrower than the paper's, and pooled.
output: runs/deepconvlstm
data: {name: watch}
window: {length: 128, step: 64, train_step: 8}
split: {retrain: true}
model: {name: deepconvlstm, convolutions: 2, filters: 24, pool: 3, layers: 1, units: 96, dropout: 0.3}
input: {scaling: standard}
augment: {rotation: 20, scaling: 0.15, time_warp: 0.15}
train:
  epochs: 12
  epoch_steps: 256
  batch_size: 32
  optimizer: adamw
  weight_decay: 0.05
  learning_rate: 6e-3
  schedule: one_cycle
  clip_norm: 1
  label_smoothing: 0.1
sweep:
  trials: 4
  space:
    augment.mirror: [none, x, y, z]
    model.convolutions: [2, 3]
    model.layers: [1, 2]
    model.dropout: {low: 0.2, high: 0.4}
    train.learning_rate: {low: 3e-3, high: 1e-2, log: true}
