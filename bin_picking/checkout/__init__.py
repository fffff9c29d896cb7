"""Scanning and bagging groceries (Klingbeil et al. 2011)."""
