"""Picks, places and pushes, planned and checked before the arm moves."""
