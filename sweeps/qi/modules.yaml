# The number of convolution modules.
extends: paper.yaml
output: runs/qi/modules
sweep:
  space:
    model.modules: [3, 4, 5]
