# Orbbec, with orbbec_camera's default names. It streams. Start it with depth_registration:=false.
version: 1
frame: camera_depth_optical_frame
depth_topic: camera/depth/image_raw
info_topic: camera/depth/camera_info
cloud_topic: camera/depth/points
image_topic: camera/left_ir/image_raw  # On a stereo model, with enable_left_ir:=true.
encoding: 16UC1
distorted: true
latency: 0.1
