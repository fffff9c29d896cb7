# Photoneo PhoXi and MotionCam, with phoxi_camera's default names. Configure and activate its
# node first. Its depth is floating point and yet in millimetres.
version: 1
frame: phoxi_camera_sensor
depth_topic: phoxi_camera/depth
info_topic: phoxi_camera/frame_info/current_camera
cloud_topic: phoxi_camera/points
image_topic: phoxi_camera/intensity
encoding: 32FC1
depth_scale: 0.001
distorted: true
trigger_service: phoxi_camera/trigger_frame
trigger_type: phoxi_camera_msgs/srv/TriggerFrame
timeout: 15
