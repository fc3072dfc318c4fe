# Ordóñez and Roggen's network on the OPPORTUNITY gestures.
# The paper gives no number of epochs, so a seed trains until its validation score has not risen for 15.
output: runs/ordonez/paper
unknown: false
data.axes: as_written
data: {name: opportunity, task: gestures}
window: {length: 24, step: 12, label: last}
split: {kind: official}
model: {name: deepconvlstm, convolutions: 4, filters: 64, layers: 2, units: 128, dropout: 0.5}
input: {scaling: minmax}
train: {epochs: 200, patience: 15, batch_size: 100, optimizer: rmsprop, learning_rate: 1e-3, schedule: constant, clip_norm: null, seeds: 3}
sweep: {sampler: grid, pruner: none, metric: weighted_f1}
refit: false
