# Robotiq 2F-85 with its standard pads, enclosing PickNik's collision meshes at every opening.
# It closes along its own x, so hand.mount needs a quarter turn. In the cell file:
#   fingers:
#     joint: robotiq_85_left_knuckle_joint
#     stroke: [[0.001, 0.7929], [0.023, 0.6], [0.0453, 0.4], [0.0663, 0.2], [0.085, 0.0]]
version: 1
type: parallel
min_opening: 0.001
max_opening: 0.085
finger_width: 0.028
finger_thickness: 0.025  # With the link behind the pad.
finger_length: 0.038
arc_radius: 0.05715
arc_opening: 0.01068
palm_height: 0.125
palm_span: 0.153
palm_width: 0.075
force: 40
