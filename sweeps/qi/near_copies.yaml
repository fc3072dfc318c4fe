# Compression on a phone at the waist at 50 Hz, as in the paper. Its still postures give many near copies.
extends: compression.yaml
output: runs/qi/near_copies
data: {name: hapt}
window: {step: 75}
sweep:
  space:
    input.compression: [1, 0.5]
