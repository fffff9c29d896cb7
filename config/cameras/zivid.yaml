# Zivid, with zivid_camera's default names. It publishes only to those already subscribed.
# Start it with intrinsics_source:=frame, or its intrinsics are only approximate.
version: 1
frame: zivid_optical_frame
depth_topic: depth/image
info_topic: depth/camera_info
cloud_topic: points/xyz
image_topic: color/image_color
encoding: 32FC1
distorted: true
trigger_service: capture
trigger_type: std_srvs/srv/Trigger
timeout: 15
