"""A model as C for a microcontroller, and its size before it is trained.

`assembly.py` plans a `Program`, to which each model and the unit add their own parts. `size.py` measures that plan, and
`sources.py` fills the templates in `c/` from it.
"""
