# A stacked LSTM that labels every sample (Inoue et al. 2018), trained on streams that jump between recordings.
output: runs/drnn
data: {name: watch}
split: {retrain: true}
model: {name: drnn, layers: 1, units: 64, stride: 5, dropout: 0.2, init: orthogonal}
input: {scaling: standard}
augment: {rotation: 25, scaling: 0.15, time_warp: 0.15}
train:
  epochs: 16
  epoch_steps: 320
  batch_size: 20
  optimizer: adamw
  weight_decay: 0.05
  learning_rate: 0.01
  schedule: one_cycle
  clip_norm: 1
  batching: streams
  truncation: 100
sweep:
  trials: 24
  sampler: tpe
  pruner: screening
  ensemble: 3
  metric: macro_f1
  space:
    augment.mirror: [none, x, y, z]
    model.layers: [1, 2]
    model.units: [32, 64]
    model.dropout: {low: 0.1, high: 0.5}
    train.truncation: [50, 100]
    train.clip_norm: {low: 0.1, high: 3, log: true}
    train.learning_rate: {low: 5e-3, high: 2e-2, log: true}
