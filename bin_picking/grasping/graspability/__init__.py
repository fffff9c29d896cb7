"""Graspability maps (Domae et al. 2014)."""
