# The intrinsics of scan.png, as ROS's camera_calibration writes them.
image_width: 640
image_height: 480
camera_matrix: {rows: 3, cols: 3, data: [800, 0, 319.5, 0, 800, 239.5, 0, 0, 1]}
