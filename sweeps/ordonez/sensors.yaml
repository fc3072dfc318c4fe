# Which sensors of the five inertial units are used.
extends: paper.yaml
output: runs/ordonez/sensors
sweep:
  space:
    input.channels:
      - [imu_*_acc_*]
      - [imu_*_gyro_*]
      - [imu_*_acc_*, imu_*_gyro_*]
      - [imu_*]
      - null
