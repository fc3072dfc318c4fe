seed: 0
output: format_1
refit: true
data:
  name: csv
  path: null
  url: null
  task: null
  classes: null
  subjects: null
  channels: null
  rate: null
  null_class: keep
  null_label: 'Null'
  columns:
    subject: null
    label: null
    time: null
    recording: null
  pattern: null
  intervals: null
  time_unit: auto
  max_gap: 0.5
  encoding: null
  decimal: auto
window:
  length: 20
  step: null
  train_step: null
  label: majority
split:
  kind: subjects
  folds: 3
  test: null
  validation: auto
  retrain: true
model:
  name: resnet
  blocks: 1
  filters: 4
  kernel: 5
  detail: 100.0
  dropout: 0.2
input:
  channels: null
  scaling: standard
  center: false
  fusion: none
  features:
  - mean
  - std
  feature_scaling: none
  pca: null
  compression: 1.0
  similarity: 0.99
  representation: time
  wavelet: haar
  structure: unaltered
augment:
  rotation: 0.0
  scaling: 0.0
  jitter: 0.0
  time_warp: 0.0
train:
  epochs: 10
  batch_size: 16
  optimizer: adamw
  learning_rate: 0.003
  momentum: 0.9
  weight_decay: 0.05
  clip_norm: null
  schedule: one_cycle
  decay_rate: 0.1
  decay_epochs: 100
  decay_steps: 1000
  patience: null
  label_smoothing: 0.1
  class_weights: none
  batching: spans
  truncation: 30
  span: 1200
  jump_every: 300
  seeds: 1
  fold_mode: auto
  memory_gb: null
sweep:
  trials: 2
  sampler: grid
  pruner: none
  metric: macro_f1
  workers: 1
  scheduler: null
  storage: null
  timeout: null
  checkpoint_seconds: 10.0
  space:
    train.learning_rate:
    - 0.01
    - 0.02
    - 0.03
wandb:
  mode: disabled
  project: harjax
  entity: null
