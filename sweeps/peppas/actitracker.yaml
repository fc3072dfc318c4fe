# Ten folds by user on Actitracker.
extends: folds.yaml
output: runs/peppas/actitracker
data: {name: actitracker}
