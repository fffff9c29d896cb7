"""Learned grasp priorities (Ellekilde et al. 2012)."""
