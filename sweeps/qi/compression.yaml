# The share of the training windows that is kept. The paper drops the whole share that it asks for, but at its similarity
# of 0.99 the stand-ins keep two thirds or more. So the similarity is set aside, and the windows most alike still go first.
extends: paper.yaml
output: runs/qi/compression
input: {similarity: 0.01}
sweep:
  space:
    input.compression: [1, 0.9, 0.7, 0.5, 0.3, 0.1]
