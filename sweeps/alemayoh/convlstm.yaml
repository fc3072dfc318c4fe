# Each representation through a ConvLSTM, unaltered and as the paper's single-channel image.
# This network flattens each time step, so a double-channel image would give it the same 14 inputs in another order.
extends: paper.yaml
output: runs/alemayoh/convlstm
model: {name: convlstm}
sweep:
  space:
    input.representation: [time, fft, wavelet]
    input.structure: [unaltered, single]
