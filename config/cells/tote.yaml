# A six-axis arm that picks goods from a tote, under a consumer camera. Metres and radians.
version: 1

arm:
  model: six-axis
  home: [1.5, -1.7, 1.6, -1.4708, -1.5708, 0.0]  # Over the outfeed, out of the camera's view.
  speed: 1.0  # Simulated. Begin at 0.1 on a real arm.

hand:
  mount: {xyz: [0.0, 0.0, 0.04]}

camera:
  preset: realsense
  mount: fixed
  frames: 3
  pose: {xyz: [0.5, 0.0, 0.62], rpy: [3.14159265, 0.0, 1.5707963]}

bins:
  main:
    pose: {xyz: [0.5, 0.0, -0.195], rpy: [0.0, 0.0, 1.5707963]}
    size: [0.44, 0.3, 0.16]
    wall: 0.012

recipes:
  fingers:
    bin: main
    gripper: parallel-85
    part_size: 0.2
    pushes: 6
    drags: true
    place: {xyz: [-0.05, 0.55, 0.08], rpy: [3.14159265, 0.0, 0.0]}
  cup:
    bin: main
    gripper: vacuum-20
    part_size: 0.2
    pushes: 3
    place: {xyz: [-0.05, 0.55, 0.08], rpy: [3.14159265, 0.0, 0.0]}

fixtures:
  table: {pose: {xyz: [0.6, 0.0, -0.227]}, size: [0.9, 1.2, 0.04]}
  pedestal: {pose: {xyz: [0.0, 0.0, -0.21]}, size: [0.2, 0.2, 0.4]}
  outfeed: {pose: {xyz: [-0.1, 0.58, -0.16]}, size: [0.45, 0.45, 0.04]}
  camera: {pose: {xyz: [0.56, 0.0, 0.64]}, size: [0.16, 0.1, 0.03]}
