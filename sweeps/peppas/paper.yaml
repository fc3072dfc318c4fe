# Peppas et al.'s network on WISDM, users 1-26 against 27-36. The paper gives no batch size.
output: runs/peppas/paper
unknown: false
data.axes: as_written
data: {name: wisdm}
window: {length: 200, step: 20}
split: {kind: official, validation: none}
model: {name: dcnn}
train: {epochs: 100, batch_size: 64, optimizer: sgd, learning_rate: 0.01, schedule: constant, clip_norm: null, seeds: 10}
sweep: {sampler: grid, pruner: none, metric: accuracy}
refit: false
