# A real cell, to copy and edit: a UR5e, a vacuum pad, and a RealSense above the bin.
# docs/commissioning.md leads through it, and docs/reference/cell-file.md lists every key.
# Metres, radians and seconds. Poses are in the arm's base frame; rpy is as in URDF.
version: 1

arm:
  # The shipped six-axis arm has a UR5e's nominal dimensions, and only rough shapes. Before the arm
  # moves, replace it with your driver's own URDF or xacro and your MoveIt configuration:
  #   model: package://my_cell_description/urdf/arm.urdf.xacro
  #   xacro_args: {name: ur, ur_type: ur5e}
  #   srdf: package://my_moveit_config/config/arm.srdf
  #   joint_limits: package://my_moveit_config/config/joint_limits.yaml
  #   kinematics: package://my_moveit_config/config/kinematics.yaml
  model: six-axis
  # Where the arm waits, out of the camera's view. `bin-picking pose` prints the present joints.
  home: [0.7146, -1.8186, 2.0108, -1.763, -1.5708, 0.0]
  speed: 0.1  # Of the joints' limits. Raise it only once the cell picks well.
  # continuous: true  # Under a fixed camera: blend the moves, and scan while carrying.
  trajectory_action: scaled_joint_trajectory_controller/follow_joint_trajectory

hand:
  mount: {xyz: [0.0, 0.0, 0.01]}  # The back of the palm in the flange frame: an adapter plate.
  mass: 1.5  # Of all that the flange carries, in kilograms.
  vacuum:
    interface: ur_io
    output_pin: 16   # The tool's first output switches the valve,
    present_pin: 16  # and its first input hears the vacuum switch.
  # With fingers instead:
  # fingers:
  #   interface: parallel_gripper_command
  #   action: gripper_controller/gripper_cmd
  #   joint: finger_joint
  #   stroke: [[0.0, 0.79], [0.085, 0.0]]  # Rows of [opening, joint position].

camera:
  preset: realsense  # Or zivid, photoneo, mech-eye or orbbec.
  mount: fixed       # Or wrist.
  pose: {xyz: [0.45, 0.0, 0.9], rpy: [3.141593, 0.0, 0.0]}  # From `bin-picking calibrate solve`.

bins:
  supply:
    pose: {xyz: [0.45, 0.0, 0.005]}  # The centre of the inner floor, with z up.
    size: [0.26, 0.17, 0.09]         # Inside: along x, along y, and up to the rim.
    wall: 0.005

recipes:  # The first is used unless another is chosen.
  brackets:
    bin: supply
    gripper: vacuum  # A shipped name, or your own file, such as pad.yaml beside this one.
    part_size: 0.06  # The longest side of a part; the planner keeps room for it.
    # part_mass: 0.04  # In kilograms. With it, the wrist weighs each pick.
    # pushes: 3  # The most in a row, to free a part. They need the wrist's wrench.
    # drags: true  # Also out of corners, along a wall. The bin must be fixed in place.
    # rakes: true  # A cup also pushes the top of a full bin.
    # cup_misses: 1  # A cup pushes more, and stops once so many doubted grasps have failed.
    # deepen: 0.002  # Fingers that miss thin parts may reach lower, down to the bin's floor above.
    # put_back: true  # With parallel fingers, a pick that seems to hold two parts goes back.
    place: {xyz: [0.20, 0.40, 0.12], rpy: [3.141593, 0.0, 0.0]}  # The pad's face, pointing down.

fixtures:  # Boxes, each posed by its centre. The planner knows of nothing else.
  table: {pose: {xyz: [0.3, 0.1, -0.02]}, size: [1.2, 1.0, 0.04]}
  # A block in the camera's view tells a moved camera from a moved bin.
  landmark: {pose: {xyz: [0.66, -0.15, 0.0075]}, size: [0.04, 0.04, 0.015]}
  conveyor: {pose: {xyz: [0.20, 0.42, 0.02]}, size: [0.6, 0.16, 0.04]}
  camera: {pose: {xyz: [0.62, 0.0, 0.92]}, size: [0.46, 0.1, 0.04]}
  camera_post: {pose: {xyz: [0.85, 0.0, 0.47]}, size: [0.05, 0.05, 0.94]}
