"""Fast primitives, each beside the plain version it is tested against."""
