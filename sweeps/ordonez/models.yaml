# LSTM layers against dense ones. Add data.null_class=ignore for the score without Null.
extends: paper.yaml
output: runs/ordonez/models
sweep:
  space:
    model.name: [deepconvlstm, deepconv]
