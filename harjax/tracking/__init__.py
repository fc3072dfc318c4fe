"""Telling the console and W&B how a sweep is going."""
