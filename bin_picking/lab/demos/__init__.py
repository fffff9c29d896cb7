"""Simulated cells, run through the real nodes."""
