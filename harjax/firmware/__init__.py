"""A model as C for a microcontroller, and its size before it is trained.

`assembly.py` plans a `Program` from recipes, with the parts in `networks.py` and `summaries.py`. `size.py` measures
that plan, and `sources.py` fills the templates in `c/` from it.
"""
