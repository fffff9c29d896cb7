"""Simulated fingers and pads."""
