"""Timing a path within the arm's limits."""
