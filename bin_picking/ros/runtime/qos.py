"""The qualities of service that the cell's topics use."""

from rclpy.qos import DurabilityPolicy, QoSProfile

# Kept for late subscribers: each stage of perception, the status, and what RViz draws.
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)

RELIABLE = QoSProfile(depth=10)
