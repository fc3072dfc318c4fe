# The CNN against LSTMs of 50 units.
extends: paper.yaml
output: runs/qi/models
sweep:
  space:
    model.name: [frdcnn, lstm, bilstm]
