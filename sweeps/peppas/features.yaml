# How many of the statistical features help.
extends: paper.yaml
output: runs/peppas/features
sweep:
  space:
    input.features: [0, 3, 6, 9, 10, 40]
