# A CNN on double-channel virtual images (Alemayoh et al. 2021).
output: runs/dccnn
data: {name: watch}
window: {length: 60, step: 30}
split: {kind: subjects, folds: 5}
model: {name: dccnn, dropout: 0.3}
train: {epochs: 8, batch_size: 50, optimizer: adam, learning_rate: 1e-3, schedule: one_cycle}
sweep:
  trials: 8
  space:
    model.dropout: {low: 0.0, high: 0.6}
    input.representation: [time, fft, wavelet]
    train.learning_rate: {low: 2e-4, high: 5e-3, log: true}
