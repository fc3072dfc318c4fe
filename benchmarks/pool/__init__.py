"""The pool from which `benchmarks/portfolio.py` picks: its datasets, its candidates and their stored outputs."""
