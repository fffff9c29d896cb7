"""Running perception on a bag again, and comparing the results. None of it needs ROS."""
