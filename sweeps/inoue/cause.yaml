# What the paper leaves open: whether the state is cleared between mini-batches, and the forget gate's first bias.
extends: paper.yaml
output: runs/inoue/cause
data: {task: probes}
sweep:
  space:
    train.batching: [spans, chained]
    model.forget_bias: [0, 1]
