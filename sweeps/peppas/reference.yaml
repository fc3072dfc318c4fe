# The reference network of Ignatov (2018).
extends: paper.yaml
output: runs/peppas/reference
model: {name: rcnn}
train: {optimizer: adam, learning_rate: 5e-4}
sweep:
  space:
    window.length: [50, 200]
