# Small convolution modules over derived channels (Qi et al. 2019).
output: runs/frdcnn
data: {name: watch}
window: {length: 150, step: 75, train_step: 8}
split: {retrain: true}
model: {name: frdcnn, modules: 3, filters: 8, pool: 16, dropout: 0.2}
input: {fusion: none}
augment: {mirror: x, rotation: 20, scaling: 0.15, time_warp: 0.15}
train:
  epochs: 6
  epoch_steps: 256
  batch_size: 32
  optimizer: adamw
  weight_decay: 0.05
  learning_rate: 0.01
  schedule: one_cycle
  clip_norm: 1
  label_smoothing: 0.1
sweep:
  trials: 4
  space:
    model.modules: [3, 4]
    model.dropout: {low: 0.1, high: 0.4}
    input.fusion: [none, chosen]
    train.learning_rate: {low: 4e-3, high: 2e-2, log: true}
