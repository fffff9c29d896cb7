# The copies of a recipe's CAD model in one scan.

std_msgs/Header header  # The scan's stamp, and the frame of the poses.
uint64 scan_id
PartPose[] poses        # Best first.
GraspSet grasps         # The database's grasps on these parts that the hand can reach from above.
