"""Turning tables as people save them into evenly sampled recordings."""
