# A six-axis arm with a wrist camera, which puts a known part on a stand in a known pose.
# Metres and radians, in the arm's base frame.
version: 1

arm:
  model: six-axis
  home: [-0.1288, -1.7737, 1.7716, -1.5687, -1.5708, -1.6996]  # The camera is over the bin.
  speed: 1.0  # Simulated. Begin at 0.1 on a real arm.

camera:
  preset: realsense
  mount: wrist
  pose: {xyz: [0.0, 0.08, 0.0]}  # In the flange frame.

bins:
  main:
    pose: {xyz: [0.42, 0.0, 0.005]}
    size: [0.20, 0.14, 0.07]
  # Narrow and high, so that the hand can turn a part over by coming from the side.
  table:
    pose: {xyz: [0.42, -0.28, 0.16]}
    size: [0.12, 0.12, 0.0]

recipes:
  default:
    bin: main
    gripper: parallel
    part_size: 0.05
    cad:
      mesh: ../parts/block.obj
      scale: 0.001
      target: {xyz: [0.45, 0.30, 0.14]}  # Of the mesh's frame: flat on the stand.
    regrasp: table
    # The tray takes the parts that cannot be put at the target.
    place: {xyz: [0.20, 0.35, 0.12], rpy: [3.14159265, 0.0, 0.0]}

fixtures:
  bench: {pose: {xyz: [0.25, 0.05, -0.02]}, size: [1.0, 1.0, 0.04]}
  # Narrow and high, so that the hand can also come from the side with a part that lay on its side.
  stand: {pose: {xyz: [0.45, 0.30, 0.07]}, size: [0.08, 0.08, 0.14]}
  post: {pose: {xyz: [0.42, -0.28, 0.0775]}, size: [0.04, 0.04, 0.155]}
  tray_floor: {pose: {xyz: [0.20, 0.35, 0.0025]}, size: [0.17, 0.17, 0.005]}
  tray_front: {pose: {xyz: [0.2825, 0.35, 0.0225]}, size: [0.005, 0.17, 0.035]}
  tray_back: {pose: {xyz: [0.1175, 0.35, 0.0225]}, size: [0.005, 0.17, 0.035]}
  tray_left: {pose: {xyz: [0.20, 0.4325, 0.0225]}, size: [0.16, 0.005, 0.035]}
  tray_right: {pose: {xyz: [0.20, 0.2675, 0.0225]}, size: [0.16, 0.005, 0.035]}
