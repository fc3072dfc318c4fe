# Alemayoh et al.'s double-channel CNN. Their data is private, so HAPT stands in.
# The paper describes no split by subject, so windows are split at random. Add split.kind=subjects for new people.
# The paper's 100 epochs are 24,000 steps, and so are 60 of HAPT. The rate decays by steps, and this network is level by then.
output: runs/alemayoh/paper
unknown: false
data.axes: as_written
data: {name: hapt, classes: [1, 2, 3, 4, 5, 6]}
window: {length: 60, step: 30}
split: {kind: windows, folds: 5, validation: none}
model: {name: dccnn, dropout: 0}
train: {epochs: 60, batch_size: 50, optimizer: adam, learning_rate: 1e-4, schedule: exponential, decay_steps: 1000, decay_rate: 0.9}
sweep: {sampler: grid, pruner: none, metric: accuracy}
refit: false
