# Inoue et al.'s best model, with their recipe and split. They train a fixed number of epochs, with no validation.
# Their steps never clear the state, so it is kept from one mini-batch to the next. cause.yaml tries the other reading.
output: runs/inoue/paper
unknown: false
data.axes: as_written
data: {name: hasc}
split: {kind: official, validation: none}
model: {name: drnn, layers: 3, units: 60, dropout: 0.5, init: uniform}
input: {scaling: none}
train: {epochs: 80, batch_size: 20, optimizer: adam, learning_rate: 1e-3, schedule: constant, clip_norm: 5, batching: chained, span: 1200, truncation: 30, chunk_loss: sum, seeds: 3}
sweep: {sampler: grid, pruner: none, metric: accuracy}
refit: false
