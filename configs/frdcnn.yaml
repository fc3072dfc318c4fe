# Small convolution modules (Qi et al. 2019), pooled over the whole window and joined by a few window features.
output: runs/frdcnn
data: {name: watch}
window: {length: 150, step: 75, train_step: 8}
split: {retrain: true}
model: {name: frdcnn, modules: 2, filters: 16, kernel: 5, pool: null, dropout: 0.2}
input: {fusion: none, center: true, features: 10, feature_scaling: standard}
augment: {rotation: 20, scaling: 0.15, time_warp: 0.15}
train:
  epochs: 8
  epoch_steps: 256
  batch_size: 32
  optimizer: adamw
  weight_decay: 0.05
  learning_rate: 0.01
  schedule: one_cycle
  clip_norm: 1
  label_smoothing: 0.1
sweep:
  trials: 4
  space:
    augment.mirror: [none, x, y, z]
    model.filters: [12, 16]
    model.dropout: {low: 0.1, high: 0.4}
    input.fusion: [none, chosen]
    train.learning_rate: {low: 4e-3, high: 2e-2, log: true}
