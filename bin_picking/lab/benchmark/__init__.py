"""Emptying seeded bins, and scoring that."""
