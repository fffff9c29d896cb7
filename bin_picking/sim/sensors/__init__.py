"""Simulated depth and colour cameras."""
