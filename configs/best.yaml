# The sweep to run when you just want the best model. It tries the families that suit the unit, and ends in an ensemble.
output: runs/best
unit: sample
data: {name: watch, max_samples: 10000000}
window: {seconds: 2.56, train_step: 8} # for takes, the length follows the data
split: {retrain: true}
model: {name: resnet, blocks: 3, filters: 32, resolution: 64}
input: {features: 9, feature_scaling: standard}
augment: {rotation: 20, scaling: 0.15, time_warp: 0.15}
train:
  epochs: 8
  epoch_steps: 256
  optimizer: adamw
  weight_decay: 0.05
  learning_rate: 0.01
  schedule: one_cycle
  label_smoothing: 0.1
sweep:
  budget: 280
  ensemble: 8
  reseed: true
  cross_validate: true
  space:
    input.invariants: [false, true]
    model.resolution: [32, 64]
    augment.mirror: [none, x, y, z]
    augment.rotation: [20, 60, 180]
    train.learning_rate: {low: 5e-3, high: 2e-2, log: true}
  families:
    features:
      augment: {time_warp: 0}
      train: {epochs: 6, learning_rate: 3e-3, weight_decay: 0.1}
      space:
        augment.mirror: [none, x, y, z]
        augment.rotation: [20, 60, 180]
        model.dense: [128, 256, null]
        model.dropout: {low: 0.1, high: 0.5}
    discriminant:
      model: {folded: true}
      augment: {rotation: 0, scaling: 0, time_warp: 0}
      space:
        augment.mirror: [none, x, y, z]
        augment.rotation: [20, 60, 180]
    dense: # for unit: sample
      train: {epoch_steps: 128, batch_size: 16, label_smoothing: 0.05}
      space:
        augment.mirror: [none, x, y, z]
        augment.rotation: [20, 60, 180]
        train.learning_rate: {low: 5e-3, high: 2e-2, log: true}
    multiscale:
      model: {crop: 48, dropout: 0}
      train: {epochs: 4, epoch_steps: 128, batch_size: 32, label_smoothing: 0.05}
    parts: {} # this and the next are for unit: take
    rocket: {}
