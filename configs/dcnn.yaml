# A CNN joined by statistical features (Peppas et al. 2020).
output: runs/dcnn
data: {name: watch}
window: {length: 128, step: 64}
split: {kind: subjects, folds: 5}
model: {name: dcnn}
train: {epochs: 10, batch_size: 64, optimizer: sgd, learning_rate: 0.02, schedule: one_cycle, clip_norm: 5}
sweep:
  trials: 8
  space:
    model.dense: [128, 512]
    model.dropout: {low: 0.2, high: 0.6}
    input.features: [0, 10, 40]
    train.learning_rate: {low: 5e-3, high: 0.1, log: true}
