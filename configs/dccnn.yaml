# A CNN on double-channel virtual images (Alemayoh et al. 2021), joined by a few window features.
output: runs/dccnn
data: {name: watch}
window: {length: 128, step: 64, train_step: 8}
split: {retrain: true}
model: {name: dccnn, dense: 128, dropout: 0.5}
input: {center: true, features: 10, feature_scaling: standard}
augment: {rotation: 20, scaling: 0.15, time_warp: 0.15}
train:
  epochs: 12
  epoch_steps: 256
  batch_size: 32
  optimizer: adamw
  weight_decay: 0.2
  learning_rate: 3e-3
  schedule: one_cycle
  clip_norm: 1
  label_smoothing: 0.1
sweep:
  trials: 4
  space:
    augment.mirror: [none, x, y, z]
    model.dropout: {low: 0.3, high: 0.6}
    input.representation: [time, fft, wavelet]
    train.learning_rate: {low: 1e-3, high: 8e-3, log: true}
