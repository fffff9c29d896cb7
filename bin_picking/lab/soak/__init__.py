"""Long runs through the nodes, with faults injected."""
