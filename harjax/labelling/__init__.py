"""From a model's outputs to labels, and from labels to scores. It is all NumPy.

`layout.py` says where the outputs lie in a recording, and `decoder.py` turns them into labels. Scoring calls the two on
stored outputs, and `labeller.py` calls them on samples as they arrive, for `predict`, `stream` and the phone.
"""
