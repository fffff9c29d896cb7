# A six-axis arm at a checkout counter. Metres and radians, in the arm's base frame.
version: 1

arm:
  model: six-axis
  home: [1.0, -1.75, 1.55, -1.3708, -1.5708, -0.5708]  # Near the bag, out of the cameras' views.
  speed: 1.0  # Simulated. Begin at 0.1 on a real arm.

camera:
  preset: realsense
  mount: fixed
  pose: {xyz: [0.50, 0.0, 1.0], rpy: [3.14159265, 0.0, 1.57079633]}

bins:
  counter:
    pose: {xyz: [0.50, 0.0, 0.005]}
    size: [0.28, 0.38, 0.03]

recipes:
  groceries:
    bin: counter
    gripper: parallel-85
    method: planar
    part_size: 0.11
    place: {xyz: [0.20, 0.42, 0.16], rpy: [3.14159265, 0.0, 0.0]}  # Over the bag.

checkout:
  # It faces the arm across the counter, so an item that slips falls back on the counter.
  camera:
    pose: {xyz: [0.80, 0.0, 0.32], rpy: [-1.57079633, 0.0, 1.57079633]}
    trigger_service: barcode_camera/trigger
    latency: 0.0
  aside: {xyz: [0.20, -0.42, 0.12], rpy: [3.14159265, 0.0, 0.0]}

fixtures:
  table: {pose: {xyz: [0.35, 0.0, -0.02]}, size: [1.2, 1.3, 0.04]}
  camera: {pose: {xyz: [0.50, 0.05, 1.031]}, size: [0.07, 0.18, 0.06]}
  barcode_camera: {pose: {xyz: [0.826, 0.0, 0.32]}, size: [0.05, 0.08, 0.04]}
  barcode_post: {pose: {xyz: [0.836, 0.0, 0.15]}, size: [0.02, 0.02, 0.30]}
  bag_front: {pose: {xyz: [0.29, 0.42, 0.04]}, size: [0.005, 0.185, 0.08]}
  bag_back: {pose: {xyz: [0.11, 0.42, 0.04]}, size: [0.005, 0.185, 0.08]}
  bag_left: {pose: {xyz: [0.20, 0.51, 0.04]}, size: [0.175, 0.005, 0.08]}
  bag_right: {pose: {xyz: [0.20, 0.33, 0.04]}, size: [0.175, 0.005, 0.08]}
  aside: {pose: {xyz: [0.20, -0.42, 0.0025]}, size: [0.18, 0.18, 0.005]}
