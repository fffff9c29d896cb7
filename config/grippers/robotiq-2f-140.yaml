# Robotiq 2F-140 with its standard pads. The arc is that of PickNik's model, which opens to 128.5 mm.
# The fingers' thickness and the palm's span are generous estimates: measure yours.
# It closes along its own x, so hand.mount needs a quarter turn. In the cell file:
#   fingers:
#     joint: finger_joint
#     stroke: [[0.0008, 0.695], [0.0395, 0.5], [0.0777, 0.3], [0.1127, 0.1], [0.1285, 0.0]]
version: 1
type: parallel
min_opening: 0.0008
max_opening: 0.1285
finger_width: 0.03
finger_thickness: 0.03
finger_length: 0.065
arc_radius: 0.1
arc_opening: -0.00078
palm_height: 0.1682
palm_span: 0.22
palm_width: 0.075
force: 40
