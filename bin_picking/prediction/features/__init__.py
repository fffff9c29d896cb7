"""The numbers that describe a grasp to a forest."""
