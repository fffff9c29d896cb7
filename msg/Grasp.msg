# A pose of the grasp frame. Its origin is midway between the very ends of the fingers at full
# descent, or at the centre of the pad's face. +z is the approach, and the fingers close along y.

geometry_msgs/Pose pose  # In the frame of the enclosing message's header. Metres.
float64 opening          # Between the fingers' inner faces during the approach; 0 for a pad. Metres.
float64 width            # The opening at which the fingers should meet the part; 0 if unknown. Metres.
float64 score            # From 0 to 1. It ranks grasps, and is not a probability.
int32[2] pixel           # (u, v) of the grasped surface in the scan's depth image.
string method            # The method that proposed it.

# For a grasp from a part's database:
string id                          # Its lasting name there; empty for any other grasp.
uint32 tier                        # Of stability; 0 is the most stable.
geometry_msgs/Pose[<=1] part_pose  # Of the part's mesh, in the same frame as `pose`. Metres.

# From success_predictor:
float32[] features                 # As the set's `feature_set` defines them.
float64[<=1] probability           # Of lifting the part. Absent without a forest.
