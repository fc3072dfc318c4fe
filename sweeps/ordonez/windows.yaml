# Window length, at 30 samples a second.
extends: paper.yaml
output: runs/ordonez/windows
sweep:
  space:
    window.length: [17, 24, 42, 83]
