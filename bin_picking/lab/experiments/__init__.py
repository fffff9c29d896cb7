"""The papers' experiments, repeated in the simulated cell."""
