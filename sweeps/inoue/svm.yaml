# A grid-searched baseline on windows of 5 s every 2.5 s.
extends: paper.yaml
output: runs/inoue/svm
model: {name: svm}
window: {length: 500, step: 250}
split: {validation: auto}
sweep:
  space:
    model.features: [27, 13]
    model.cost: [1, 10, 100]
    model.gamma: [0.0333, 0.3333]
