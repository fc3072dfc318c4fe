"""`python -m harjax.sweep ...` is another spelling of `python -m harjax sweep ...`."""

import runpy
import sys

sys.argv.insert(1, "sweep")
runpy.run_module("harjax", run_name="__main__")
