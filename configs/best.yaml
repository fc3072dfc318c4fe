# The sweep to run when you just want the best model: a compact residual network with augmentation.
output: runs/best
data: {name: watch}
window: {length: 128, step: 64, train_step: 16}
split: {kind: subjects, folds: 5, retrain: true}
model: {name: resnet, blocks: 3, filters: 32}
input: {features: 9, feature_scaling: standard}
augment: {rotation: 20, scaling: 0.15, time_warp: 0.15}
train: {epochs: 14, learning_rate: 0.01}
sweep:
  trials: 8
  space:
    model.blocks: [2, 3]
    input.features: [0, 9]
    augment.rotation: {low: 10, high: 50}
    augment.scaling: {low: 0.05, high: 0.3}
    augment.time_warp: {low: 0.05, high: 0.3}
    train.learning_rate: {low: 5e-3, high: 3e-2, log: true}
