# A known part, found in a scan.

geometry_msgs/Pose pose  # Of the mesh's own frame, in the frame of the enclosing header. Metres.
float64 score            # From 0 to 1: how well the scan bears the pose out.
float64 visible          # The share of the part's outline, seen from the camera, that nothing hides.
bool is_ambiguous        # A turn that changes only a detail suits the scan about as well.
