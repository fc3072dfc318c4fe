# The base of the five studies: the paper's 80 epochs, and ten more at a tenth of the rate.
# At the constant rate, the score on held-out training trials can be level from about epoch 55, but jumps by points between epochs.
# Three layers score the same after twice as many epochs, which layers.yaml and clipping.yaml give them.
# The paper averages its last ten test scores. We score the test sets once, so the weights are left to settle instead.
extends: paper.yaml
output: runs/inoue/settled
train: {epochs: 90, schedule: step, decay_epochs: 80, decay_rate: 0.1}
