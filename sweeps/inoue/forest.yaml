# A grid-searched baseline on windows of 5 s every 2.5 s.
extends: paper.yaml
output: runs/inoue/forest
model: {name: forest}
window: {length: 500, step: 250}
split: {validation: auto}
sweep:
  space:
    model.features: [27, 13]
    model.trees: [50, 200]
