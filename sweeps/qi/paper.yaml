# Qi et al.'s network. Their data is private, so the torso unit of DSA stands in, with two unseen test subjects.
output: runs/qi/paper
data: {name: dsa, channels: [torso]}
window: {length: 150, step: 25}
split: {kind: fixed, test: [7, 8], validation: none}
model: {name: frdcnn, modules: 4, dropout: 0.5}
input: {fusion: chosen}
train: {epochs: 200, batch_size: 64, optimizer: adam, learning_rate: 1e-3, schedule: step, decay_epochs: 100, decay_rate: 0.1}
sweep: {sampler: grid, pruner: none, metric: accuracy}
refit: false
