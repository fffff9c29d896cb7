"""What the operator sees in RViz."""
