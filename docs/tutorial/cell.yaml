# A cell to edit. Metres and radians, in the arm's base frame.
version: 1

arm:
  model: scara
  home: [1.7973, -1.6759, -0.1, -0.1214]  # Out of the camera's view.
  speed: 1.0  # Begin at 0.1 on a real arm.

camera:
  preset: realsense
  pose: {xyz: [0.42, 0.0, 0.95], rpy: [3.141593, 0.0, 0.0]}

bins:
  main:
    pose: {xyz: [0.42, 0.0, 0.005]}  # The centre of the inner floor.
    size: [0.20, 0.14, 0.07]

recipes:
  forging:
    bin: main
    gripper: parallel
    cad: {mesh: part.stl, grasps: part.yaml}
    place: {xyz: [0.20, 0.35, 0.12], rpy: [3.141593, 0.0, 0.0]}

fixtures:
  table: {pose: {xyz: [0.25, 0.1, -0.02]}, size: [1.0, 0.9, 0.04]}
  camera: {pose: {xyz: [0.47, 0.0, 0.981]}, size: [0.18, 0.07, 0.06]}
