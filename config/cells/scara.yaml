# A SCARA under a fixed camera. Metres and radians, in the arm's base frame.
version: 1

arm:
  model: scara
  home: [1.7973, -1.6759, -0.1, -0.1214]  # Over the tray, out of the camera's view.
  speed: 1.0  # Simulated. Begin at 0.1 on a real arm.
  continuous: true
  brisk_lift: true

camera:
  preset: realsense
  mount: fixed
  pose: {xyz: [0.42, 0.0, 0.95], rpy: [3.14159265, 0.0, 0.0]}

bins:
  main:
    pose: {xyz: [0.42, 0.0, 0.005]}
    size: [0.20, 0.14, 0.07]

recipes:
  default:
    bin: main
    gripper: parallel
    pushes: 6
    drags: true
    rakes: true
    cup_misses: 1
    deepen: 0.002
    put_back: true
    place: {xyz: [0.20, 0.35, 0.12], rpy: [3.14159265, 0.0, 0.0]}

fixtures:
  table: {pose: {xyz: [0.25, 0.1, -0.02]}, size: [1.0, 0.9, 0.04]}
  camera: {pose: {xyz: [0.47, 0.0, 0.981]}, size: [0.18, 0.07, 0.06]}
  # In the camera's view, so that a camera that has moved is not taken for a moved bin.
  landmark: {pose: {xyz: [0.60, -0.13, 0.0075]}, size: [0.04, 0.04, 0.015]}
  tray_floor: {pose: {xyz: [0.20, 0.35, 0.0025]}, size: [0.17, 0.17, 0.005]}
  tray_front: {pose: {xyz: [0.2825, 0.35, 0.0225]}, size: [0.005, 0.17, 0.035]}
  tray_back: {pose: {xyz: [0.1175, 0.35, 0.0225]}, size: [0.005, 0.17, 0.035]}
  tray_left: {pose: {xyz: [0.20, 0.4325, 0.0225]}, size: [0.16, 0.005, 0.035]}
  tray_right: {pose: {xyz: [0.20, 0.2675, 0.0225]}, size: [0.16, 0.005, 0.035]}
