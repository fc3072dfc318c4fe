"""A trained model outside the sweep."""
