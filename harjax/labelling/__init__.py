"""From a model's outputs to labels, and from labels to scores, for any unit. It is all NumPy.

`decoder.py` turns outputs into labels. Scoring calls it on stored outputs, and the framers of `harjax.units` call it on
samples as they arrive, for `predict`, `stream` and the phone.
"""
