"""Cross-validating one config."""
