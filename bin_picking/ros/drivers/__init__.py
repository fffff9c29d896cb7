"""Clients of the arm's, the hand's and the camera's drivers."""
