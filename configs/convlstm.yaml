# An LSTM with convolutions inside its gates (Alemayoh et al. 2021).
output: runs/convlstm
data: {name: watch}
window: {length: 60, step: 60}
split: {kind: subjects, folds: 5}
model: {name: convlstm}
train: {epochs: 8, batch_size: 50, optimizer: adam, learning_rate: 3e-3, schedule: one_cycle}
sweep:
  trials: 8
  space:
    model.filters: [32, 64]
    model.steps: [2, 4, 6]
    model.dropout: {low: 0.1, high: 0.6}
    train.learning_rate: {low: 5e-4, high: 1e-2, log: true}
