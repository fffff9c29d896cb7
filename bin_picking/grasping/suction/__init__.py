"""Places for a vacuum cup."""
