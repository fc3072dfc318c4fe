"""The search: study, workers, progress and W&B."""
