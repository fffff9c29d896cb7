# The grasps found in one scan.

std_msgs/Header header          # The scan's stamp, and the frame of the grasps' poses.
uint64 scan_id
string status                   # "ok", "nothing_pickable", or the scene's.
Grasp[] grasps                  # Best first.
sensor_msgs/Image graspability  # 32FC1 from 0 to 1 on the height map's grid; of no size if the method has no map.
string feature_set              # Names the grasps' features, with their version; empty if they have none.
string note                     # A sentence on how the grasps were ranked.
