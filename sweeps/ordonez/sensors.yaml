# Which sensors of the five inertial units are used. As in the paper, the Null class is left out.
extends: paper.yaml
output: runs/ordonez/sensors
data: {null_class: drop}
sweep:
  space:
    input.channels:
      - [imu_*_acc_*]
      - [imu_*_gyro_*]
      - [imu_*_acc_*, imu_*_gyro_*]
      - [imu_*]
      - null
