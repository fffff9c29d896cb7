"""Running one task at a time, under an operator's control."""
