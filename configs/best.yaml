# The sweep to run when you just want the best model. It trains a portfolio that wins on most data, searches with the
# time that is left, and ends in an ensemble.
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

  # benchmarks/portfolio.py learnt these orders. A family runs only under the units whose order names it.
  portfolio:
    sample:
      - {family: slow_outline}
      - {family: multiscale}
      - {family: outline}
      - {family: multiscale, augment.rotation: 60, augment.mixup: 0.5}
      - {family: phases_mlp}
      - {family: slow}
      - {family: phases}
      - {family: outline_mlp}
      - {family: slow_mlp}
    window:
      - {family: outline}
      - {family: features}
      - {family: discriminant, augment.rotation: 180}
      - {family: resnet, train.epochs: 4, input.invariants: true, model.resolution: 32, augment.mixup: 0.5, augment.rotation: 180}
      - {family: hydra}
      - {family: outline, augment.mirror: x}
      - {family: outline_mlp, augment.rotation: 20, augment.scaling: 0.15}
      - {family: phases}
      - {family: resnet, train.epochs: 4, input.invariants: true, model.resolution: 32, augment.mixup: 0.5}
      - {family: discriminant}
    take:
      - {family: outline, augment.rotation: 20, augment.scaling: 0.15, augment.time_warp: 0.15, augment.mirror: x}
      - {family: hydra, augment.rotation: 60, augment.scaling: 0.15, augment.time_warp: 0.15}
      - {family: features}
      - {family: rocket}
      - {family: resnet, train.epochs: 4, input.invariants: true, model.resolution: 32, augment.rotation: 60, augment.time_warp: 0.3}
      - {family: hydra_mlp}
      - {family: outline, augment.rotation: 60, augment.scaling: 0.15, augment.time_warp: 0.15}
      - {family: phases, model.shrinkage: 0.3}
      - {family: discriminant, model.shrinkage: 0.3}
      - {family: phases_mlp, augment.rotation: 20, augment.scaling: 0.15, augment.time_warp: 0.15}
    count:
      - {family: peaks}
      - {family: moments}
      - {family: moments, augment.rotation: 180}
      - {family: moments, augment.rotation: 60, train.epochs: 12}
    number:
      - {family: trees, model.features: outline}
      - {family: outline_mlp}
      - {family: amount_net}
      - {family: trees}
      - {family: outline}

  space:
    input.invariants: [false, true]
    model.resolution: [32, 64]
    augment.mirror: [none, x, y, z]
    augment.rotation: [20, 60, 180]
    augment.time_warp: [0.15, 0.3]
    augment.mixup: [0, 0.5]
    train.epochs: [4, 8, 12]
    train.learning_rate: {low: 5e-3, high: 2e-2, log: true}
  families:
    outline:
      model: {name: discriminant, features: outline, folded: true, shrinkage: 0.3}
      augment: {rotation: 0, scaling: 0, time_warp: 0}
      space:
        augment.mirror: [none, x, y, z]
        augment.rotation: [0, 20, 60, 180]
        augment.scaling: [0, 0.15]
        augment.time_warp: [0, 0.15]
    slow_outline:
      model: {name: discriminant, features: outline, folded: true, shrinkage: 0.3}
      window: {seconds: 5.12}
      augment: {rotation: 0, scaling: 0, time_warp: 0}
      space:
        augment.mirror: [none, x, y, z]
        augment.rotation: [0, 20, 60, 180]
    discriminant:
      model: {folded: true}
      augment: {rotation: 0, scaling: 0, time_warp: 0}
      space:
        augment.mirror: [none, x, y, z]
        augment.rotation: [0, 20, 60, 180]
        augment.scaling: [0, 0.15]
        augment.time_warp: [0, 0.15]
        model.shrinkage: [0.1, 0.3]
    slow:
      model: {name: discriminant, folded: true}
      window: {seconds: 5.12}
      augment: {rotation: 0, scaling: 0, time_warp: 0}
      space:
        augment.mirror: [none, x, y, z]
        augment.rotation: [0, 20, 60, 180]
    phases:
      model: {name: discriminant, features: parts}
      augment: {rotation: 0, scaling: 0, time_warp: 0}
      space:
        augment.mirror: [none, x, y, z]
        augment.rotation: [0, 20, 60, 180]
        model.shrinkage: [0.1, 0.3]
    hydra:
      model: {name: discriminant, features: competing, shrinkage: 0.3}
      augment: {rotation: 0, scaling: 0, time_warp: 0}
      space:
        augment.mirror: [none, x, y, z]
        augment.rotation: [0, 20, 60, 180]
        augment.scaling: [0, 0.15]
        augment.time_warp: [0, 0.15]
        model.shrinkage: [0.1, 0.3]
    features:
      augment: {time_warp: 0}
      train: {epochs: 6, learning_rate: 3e-3, weight_decay: 0.1}
      space:
        augment.mirror: [none, x, y, z]
        augment.rotation: [20, 60, 180]
        model.dense: [128, 256, null]
        model.dropout: {low: 0.1, high: 0.5}
        model.folded: [false, true]
    outline_mlp:
      model: {name: features, features: outline, dropout: 0.4}
      augment: {rotation: 0, scaling: 0, time_warp: 0}
      train: {epochs: 6, learning_rate: 3e-3, weight_decay: 0.1}
      space:
        augment.mirror: [none, x, y, z]
        augment.rotation: [0, 20, 60, 180]
        augment.scaling: [0, 0.15]
    slow_mlp:
      model: {name: features, features: outline, dropout: 0.4}
      window: {seconds: 5.12}
      augment: {rotation: 0, scaling: 0, time_warp: 0}
      train: {epochs: 6, learning_rate: 3e-3, weight_decay: 0.1}
      space:
        augment.mirror: [none, x, y, z]
        augment.rotation: [0, 20, 60, 180]
    phases_mlp:
      model: {name: features, features: parts}
      augment: {rotation: 0, scaling: 0, time_warp: 0}
      train: {epochs: 6, learning_rate: 3e-3, weight_decay: 0.1}
      space:
        augment.rotation: [0, 20, 60, 180]
        augment.scaling: [0, 0.15]
        augment.time_warp: [0, 0.15]
    hydra_mlp:
      model: {name: features, features: competing}
      train: {epochs: 6, learning_rate: 3e-3, weight_decay: 0.1}
    multiscale:
      model: {crop: 48, dropout: 0, steps_a_second: 5}
      augment: {rotation: 40, scaling: 0.3}
      train: {epochs: 4, epoch_steps: 128, batch_size: 32, label_smoothing: 0.05}
      space:
        augment.mirror: [none, x, y, z]
        augment.rotation: [20, 40, 60, 180]
        augment.mixup: [0, 0.5]
        train.epochs: [4, 12]
        train.learning_rate: {low: 5e-3, high: 2e-2, log: true}
    rocket: {}
    peaks: {}
    moments:
      model: {name: multiscale, crop: 64, dropout: 0, steps_a_second: 15}
      augment: {time_warp: 0.3}
      train: {epochs: 6, epoch_steps: 128, batch_size: 32}
      space:
        augment.rotation: [20, 60, 180]
        augment.mirror: [none, x, y, z]
        train.epochs: [6, 12]
    # Scaling and time warp change the very thing that a number measures, so these two begin without them.
    trees:
      augment: {rotation: 0, scaling: 0, time_warp: 0}
      space:
        model.features: [rich, parts, outline]
        augment.rotation: [0, 20, 60]
        augment.scaling: [0, 0.15]
    amount_net:
      model: {name: resnet, blocks: 3, filters: 32, resolution: 64}
      input: {features: 9, feature_scaling: standard, invariants: true}
      augment: {scaling: 0, time_warp: 0}
      train: {epochs: 4}
      space:
        augment.rotation: [0, 20, 60]
        augment.scaling: [0, 0.15]
        augment.time_warp: [0, 0.15]
        train.epochs: [4, 12]
