"""Planning a part's grasps from its mesh alone."""
