"""Measuring the planner, the stop and the latency."""
