# Not in the paper: its network and recipe on the raw channels, with the augmentation of configs/frdcnn.yaml.
extends: paper.yaml
output: runs/qi/augmented
input: {fusion: none}
augment: {mirror: x, rotation: 20, scaling: 0.15, time_warp: 0.15}
