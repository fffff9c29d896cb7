"""What the cell learns from its picks, and the evidence that it has."""
