# A six-axis arm on a pedestal, over a deep box of steel blanks. Metres and radians.
version: 1

arm:
  model: six-axis
  home: [1.5, -1.7, 1.4, -1.2708, -1.5708, 0.0]  # Over the outfeed, out of the camera's view.
  speed: 1.0  # Simulated. Begin at 0.1 on a real arm.

hand:
  mount: {xyz: [0.0, 0.0, 0.16]}  # An extension keeps the wrist above the rim.

camera:
  preset: photoneo
  mount: fixed
  pose: {xyz: [0.5, 0.0, 1.05], rpy: [3.14159265, 0.0, 1.5707963]}

bins:
  main:
    pose: {xyz: [0.5, 0.0, -0.29], rpy: [0.0, 0.0, 1.5707963]}
    size: [0.56, 0.36, 0.28]
    wall: 0.01

recipes:
  default:
    bin: main
    gripper: parallel-heavy
    part_size: 0.13
    pushes: 6
    drags: true
    put_back: true
    place: {xyz: [-0.05, 0.55, 0.12], rpy: [3.14159265, 0.0, 0.0]}

fixtures:
  pallet: {pose: {xyz: [0.5, 0.0, -0.35]}, size: [0.7, 1.0, 0.1]}
  pedestal: {pose: {xyz: [0.0, 0.0, -0.21]}, size: [0.2, 0.2, 0.4]}
  outfeed: {pose: {xyz: [-0.05, 0.58, -0.06]}, size: [0.4, 0.4, 0.04]}
  camera: {pose: {xyz: [0.5, 0.0, 1.1]}, size: [0.1, 0.5, 0.08]}
