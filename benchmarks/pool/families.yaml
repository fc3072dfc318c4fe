# The families that candidates.py changes. The config's own model, resnet, is that of best.
extends: best
sweep:
  families:
    features:
      augment: {time_warp: 0}
      train: {epochs: 6, learning_rate: 3e-3, weight_decay: 0.1}
    discriminant:
      model: {folded: true}
      augment: {rotation: 0, scaling: 0, time_warp: 0}
    dense:
      train: {epoch_steps: 128, batch_size: 16, label_smoothing: 0.05}
    multiscale:
      model: {crop: 48, dropout: 0}
      train: {epochs: 4, epoch_steps: 128, batch_size: 32, label_smoothing: 0.05}
    parts: {}
    rocket: {}
