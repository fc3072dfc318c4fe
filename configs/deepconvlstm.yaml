# Convolutions shared by all channels, then LSTMs (Ordóñez and Roggen 2016). Narrower than the paper's, to suit a CPU.
output: runs/deepconvlstm
data: {name: watch}
window: {length: 64, step: 64}
split: {kind: subjects, folds: 5}
model: {name: deepconvlstm, filters: 32, units: 64, dropout: 0.3}
input: {scaling: standard}
train: {epochs: 8, batch_size: 50, optimizer: rmsprop, learning_rate: 3e-3, schedule: one_cycle, clip_norm: 5}
sweep:
  trials: 6
  space:
    model.convolutions: [2, 4]
    model.layers: [1, 2]
    model.dropout: {low: 0.1, high: 0.5}
    train.learning_rate: {low: 1e-3, high: 1e-2, log: true}
