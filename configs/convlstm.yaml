# An LSTM with convolutions inside its gates (Alemayoh et al. 2021).
output: runs/convlstm
data: {name: watch}
window: {length: 60, step: 60, train_step: 8}
split: {retrain: true}
model: {name: convlstm, filters: 32, dropout: 0.2}
augment: {rotation: 20, scaling: 0.15, time_warp: 0.15}
train:
  epochs: 6
  epoch_steps: 256
  batch_size: 32
  optimizer: adamw
  weight_decay: 0.05
  learning_rate: 5e-3
  schedule: one_cycle
  clip_norm: 1
  label_smoothing: 0.1
sweep:
  trials: 4
  space:
    augment.mirror: [none, x, y, z]
    model.filters: [32, 48]
    model.steps: [4, 6]
    model.dropout: {low: 0.1, high: 0.4}
    train.learning_rate: {low: 2e-3, high: 1.5e-2, log: true}
