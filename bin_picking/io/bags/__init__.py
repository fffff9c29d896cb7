"""Bags: reading them as people have them, and writing our own."""
