"""From a place on the height map to a hand's opening, depth and tilt."""
