# Qi et al.'s network. Their data is private, so the torso unit of DSA stands in, in five folds of unseen subjects.
output: runs/qi/paper
unknown: false
data.axes: as_written
data: {name: dsa, channels: [torso]}
window: {length: 150, step: 25}
split: {kind: subjects, folds: 5, validation: none}
model: {name: frdcnn, modules: 4, dropout: 0.5}
input: {fusion: tilt}
train: {epochs: 200, batch_size: 64, optimizer: adam, learning_rate: 1e-3, schedule: step, decay_epochs: 100, decay_rate: 0.1}
sweep: {sampler: grid, pruner: none, metric: accuracy}
refit: false
