"""Benchmarks, experiments, training and demos. A running cell imports none of it."""
