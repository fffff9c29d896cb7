"""Between the core's types and ROS messages."""
