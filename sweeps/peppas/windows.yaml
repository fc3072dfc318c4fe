# Window length.
extends: paper.yaml
output: runs/peppas/windows
sweep:
  space:
    window.length: [20, 50, 100, 150, 200]
