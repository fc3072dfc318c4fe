# A stacked LSTM that labels every sample (Inoue et al. 2018), trained on streams that jump between recordings.
output: runs/drnn
data: {name: watch}
split: {kind: subjects, folds: 5}
model: {name: drnn, layers: 2, units: 60, dropout: 0.2, init: orthogonal}
input: {scaling: standard}
train:
  epochs: 6
  batch_size: 20
  optimizer: adam
  learning_rate: 5e-3
  schedule: one_cycle
  clip_norm: 5
  batching: streams
  truncation: 30
sweep:
  trials: 12
  sampler: tpe
  pruner: median
  metric: macro_f1
  space:
    model.layers: [1, 2, 3]
    model.units: {low: 20, high: 80, step: 20}
    model.dropout: {low: 0.0, high: 0.5}
    train.truncation: [20, 30, 60]
    train.clip_norm: {low: 1, high: 9}
    train.learning_rate: {low: 1e-3, high: 2e-2, log: true}
