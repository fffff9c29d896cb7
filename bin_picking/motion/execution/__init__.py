"""Carrying out plans on an arm and a hand."""
