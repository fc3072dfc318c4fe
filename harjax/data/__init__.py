"""Recordings, windows and splits, in NumPy and pandas."""
