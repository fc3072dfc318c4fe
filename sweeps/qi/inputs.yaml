# All nine raw channels, against fewer sensors and both readings of the derived nine.
extends: paper.yaml
output: runs/qi/inputs
input: {fusion: none}
sweep:
  sampler: one_at_a_time
  space:
    input.channels: [[acc], [acc, gyro]]
    input.fusion: [tilt, chosen]
