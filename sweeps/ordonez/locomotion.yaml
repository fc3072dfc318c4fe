# The same on the locomotion task.
extends: models.yaml
output: runs/ordonez/locomotion
data: {task: locomotion}
