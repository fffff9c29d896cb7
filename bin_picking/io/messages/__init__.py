"""Reading ROS messages without ROS: the same code serves rclpy's objects and those from a bag."""

from typing import Any, TypeAlias

Message: TypeAlias = Any  # Anything with the fields of the ROS message in question.
