# A six-axis arm with a wrist camera loads a lathe from a box with sloping walls, or fills a tray.
# Metres and radians, in the arm's base frame.
version: 1

arm:
  model: six-axis
  home: [-0.1288, -1.7737, 1.7716, -1.5687, -1.5708, -1.6996]
  speed: 1.0  # Simulated. Begin at 0.1 on a real arm.

camera:
  preset: realsense
  mount: wrist
  pose: {xyz: [0.0, 0.08, 0.0]}  # In the flange frame.

bins:
  box:
    pose: {xyz: [0.42, 0.0, 0.005]}
    size: [0.20, 0.14, 0.08]
    flare: 0.012
  # Narrow and high, so that the hand can turn a part over by coming from the side.
  table:
    pose: {xyz: [0.42, -0.28, 0.16]}
    size: [0.12, 0.12, 0.0]

recipes:
  lathe:
    bin: box
    gripper: parallel
    regrasp: table
    place: {xyz: [0.15, 0.38, 0.12], rpy: [3.14159265, 0.0, 0.0]}  # For parts that are set aside.
    cad:
      mesh: ../parts/clamp.step
      target: {xyz: [0.45, 0.30, 0.16]}  # Of the part's own frame.
      insertion: [1, 0, 0]
      no_grip:
      - {pose: {xyz: [0.022, 0.0, 0.005]}, size: [0.004, 0.03, 0.02]}  # The ground end face.
  tray:
    bin: box
    gripper: parallel
    regrasp: table
    place: {xyz: [0.15, 0.38, 0.12], rpy: [3.14159265, 0.0, 0.0]}
    cad:
      mesh: ../parts/clamp.step
      target: {xyz: [-0.05, -0.52, 0.0]}  # The first slot.
      tray: {columns: 4, rows: 3, column_step: [0.065, 0, 0], row_step: [0, 0.06, 0]}

fixtures:
  bench: {pose: {xyz: [0.25, 0.0, -0.02]}, size: [1.0, 1.2, 0.04]}
  post: {pose: {xyz: [0.42, -0.28, 0.0775]}, size: [0.04, 0.04, 0.155]}
  chuck: {pose: {xyz: [0.45, 0.30, 0.16]}, mesh: ../parts/chuck.obj}
  headstock: {pose: {xyz: [0.6, 0.30, 0.12]}, size: [0.15, 0.14, 0.24]}
