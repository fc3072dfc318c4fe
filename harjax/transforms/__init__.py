"""What happens to a signal on its way to a model."""
