"""A known part's grasps: planned on its mesh, stored, and laid on its poses."""
