"""Everything that speaks ROS. `client` is public."""
