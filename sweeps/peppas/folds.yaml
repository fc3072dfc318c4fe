# Ten folds by user.
extends: paper.yaml
output: runs/peppas/folds
split: {kind: subjects, folds: 10}
train: {seeds: 1}
