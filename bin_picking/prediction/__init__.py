"""Each grasp's probability of success, and the order that follows from it."""
