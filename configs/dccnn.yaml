# A CNN on double-channel virtual images (Alemayoh et al. 2021).
output: runs/dccnn
data: {name: watch}
window: {length: 60, step: 30, train_step: 8}
split: {retrain: true}
model: {name: dccnn, dropout: 0.3}
augment: {mirror: x, rotation: 20, scaling: 0.15, time_warp: 0.15}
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
    model.dropout: {low: 0.1, high: 0.5}
    input.representation: [time, fft, wavelet]
    train.learning_rate: {low: 1e-3, high: 8e-3, log: true}
