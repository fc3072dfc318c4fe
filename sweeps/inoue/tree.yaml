# A grid-searched baseline on windows of 5 s every 2.5 s.
extends: paper.yaml
output: runs/inoue/tree
model: {name: tree}
window: {length: 500, step: 250}
split: {validation: auto}
sweep:
  space:
    model.features: [27, 13]
    model.max_depth: [4, 8, 16, null]
