# The same on Skoda at 30 Hz. It has one subject, so its blocks of time are split.
extends: models.yaml
output: runs/ordonez/skoda
data: {name: skoda, rate: 30}
split: {kind: recordings, folds: 5}
train: {seeds: 1}
