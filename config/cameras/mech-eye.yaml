# Mech-Eye, with mecheye_ros_interface's names. Its depth is floating point and in millimetres.
# Calibrate only a model whose picture comes from the depth's own camera.
version: 1
frame: mechmind_camera/depth_map
depth_topic: /mechmind/depth_map
info_topic: /mechmind/camera_info
image_topic: /mechmind/color_image
encoding: 32FC1
depth_scale: 0.001
distorted: true
trigger_service: capture_depth_map
trigger_type: mecheye_ros_interface/srv/CaptureDepthMap
image_trigger_service: capture_color_image
image_trigger_type: mecheye_ros_interface/srv/CaptureColorImage
timeout: 15
