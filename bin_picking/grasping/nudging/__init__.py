"""The searches behind `pushes.find_pushes`."""
