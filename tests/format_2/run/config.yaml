seed: 0
output: run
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
  blank_rows: auto
  signs: android
window:
  length: 20
  seconds: null
  step: 10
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
  resolution: null
  detail: 100.0
  dropout: 0.2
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
  epochs: 3
  epoch_steps: 20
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
  label_smoothing: 0.1
  class_weights: none
  batching: spans
  truncation: 30
  chunk_loss: mean
  span: 1200
  jump_every: 300
  seeds: 1
  fold_mode: auto
  precision: float32
  memory_gb: null
sweep:
  trials: 4
  budget: null
  ensemble: 3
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
  families:
    features:
      model:
        name: features
        dense: 4
        dropout: 0.2
      train:
        epochs: 3
        epoch_steps: 20
        batch_size: 16
        loss: null
        optimizer: adamw
        learning_rate: 0.01
        momentum: 0.9
        weight_decay: 0.1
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
        chunk_loss: mean
        span: 1200
        jump_every: 300
        precision: float32
      window:
        length: 20
        seconds: null
        step: 10
        train_step: null
        label: majority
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
      space:
        train.learning_rate:
        - 0.003
        - 0.01
wandb:
  mode: disabled
  entity: null
