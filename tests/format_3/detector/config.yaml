seed: 0
output: detector
refit: true
unit: sample
max_delay: 2.0
unknown: true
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
    start: null
    end: null
  pattern: null
  intervals: null
  interval_unit: auto
  interval_origin: auto
  between_intervals: null
  max_samples: null
  time_zone: null
  time_unit: auto
  max_gap: 0.5
  encoding: null
  decimal: auto
  blank_rows: auto
  signs: android
window:
  length: 128
  seconds: null
  step: null
  train_step: null
  label: majority
  stretch: 8
  pooled: false
split:
  kind: subjects
  folds: 3
  test: null
  validation: auto
  retrain: false
model:
  name: dense
  filters: 6
  dilations:
  - 1
  - 2
  steps_a_second: 10.0
  ahead: 0.6
  crop: 24
  detail: 30.0
  dropout: 0.1
input:
  channels: null
  scaling: standard
  center: false
  invariants: false
  fusion: none
  features: []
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
  mirror: none
  function: null
train:
  epochs: 2
  epoch_steps: 96
  batch_size: 16
  loss: null
  optimizer: adamw
  learning_rate: 0.01
  momentum: 0.9
  weight_decay: 0.05
  clip_norm: null
  schedule: one_cycle
  decay_rate: 0.1
  decay_epochs: 100
  decay_steps: 1000
  patience: null
  label_smoothing: 0.05
  class_weights: mild
  batching: spans
  truncation: 30
  chunk_loss: mean
  span: 1200
  jump_every: 300
  seeds: 1
  fold_mode: auto
  precision: float32
  int8: null
  memory_gb: null
sweep:
  trials: null
  budget: null
  ensemble: 2
  sampler: grid
  pruner: none
  metric: macro_f1
  reseed: false
  false_alarms: 5.0
  alarm_classes: null
  max_flash: null
  max_ram: null
  workers: 1
  scheduler: null
  storage: null
  timeout: null
  checkpoint_seconds: 10.0
  space:
    train.weight_decay:
    - 0.0
    - 0.01
  families: {}
wandb:
  mode: disabled
  entity: null
