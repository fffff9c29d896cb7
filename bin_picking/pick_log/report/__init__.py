"""A pick log as one HTML page."""
