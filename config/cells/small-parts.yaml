# A SCARA that picks parts of 8 to 18 mm. Metres and radians, in the arm's base frame.
version: 1

arm:
  model: scara
  home: [1.7973, -1.6759, -0.1, -0.1214]  # Over the tray, out of the camera's view.
  speed: 1.0  # Simulated. Begin at 0.1 on a real arm.
  continuous: true
  brisk_lift: true

hand:
  mount: {xyz: [0.0, 0.0, 0.076]}
  fingers: {empty_within: 0.0002, tolerance: 0.0003}

camera:
  preset: realsense
  mount: fixed
  pose: {xyz: [0.42, 0.0, 0.95], rpy: [3.14159265, 0.0, 0.0]}

bins:
  main:
    pose: {xyz: [0.42, 0.0, 0.005]}
    size: [0.06, 0.042, 0.021]
    wall: 0.002

recipes:
  default:
    bin: main
    gripper: parallel-15
    part_size: 0.021
    pushes: 6
    drags: true
    put_back: true
    place: {xyz: [0.20, 0.35, 0.07], rpy: [3.14159265, 0.0, 0.0]}

fixtures:
  table: {pose: {xyz: [0.25, 0.1, -0.02]}, size: [1.0, 0.9, 0.04]}
  camera: {pose: {xyz: [0.47, 0.0, 0.981]}, size: [0.18, 0.07, 0.06]}
  # In the camera's view, so that a camera that has moved is not taken for a moved bin.
  landmark: {pose: {xyz: [0.475, -0.04, 0.004]}, size: [0.012, 0.012, 0.008]}
  tray_floor: {pose: {xyz: [0.20, 0.35, 0.0025]}, size: [0.17, 0.17, 0.005]}
  tray_front: {pose: {xyz: [0.2825, 0.35, 0.0225]}, size: [0.005, 0.17, 0.035]}
  tray_back: {pose: {xyz: [0.1175, 0.35, 0.0225]}, size: [0.005, 0.17, 0.035]}
  tray_left: {pose: {xyz: [0.20, 0.4325, 0.0225]}, size: [0.16, 0.005, 0.035]}
  tray_right: {pose: {xyz: [0.20, 0.2675, 0.0225]}, size: [0.16, 0.005, 0.035]}
