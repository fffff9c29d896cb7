"""The parts that simulated bins hold."""
