"""Merging a wrist camera's scans, and planning its next view (Harada et al. 2018)."""
