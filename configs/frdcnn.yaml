# Four small convolution modules over derived channels (Qi et al. 2019).
output: runs/frdcnn
data: {name: watch}
window: {length: 150, step: 75}
split: {kind: subjects, folds: 5}
model: {name: frdcnn}
train: {epochs: 10, batch_size: 64, optimizer: adam, learning_rate: 3e-3, schedule: one_cycle}
sweep:
  trials: 8
  space:
    model.modules: [3, 4, 5]
    model.dropout: {low: 0.2, high: 0.6}
    input.fusion: [none, chosen]
    train.learning_rate: {low: 1e-3, high: 2e-2, log: true}
