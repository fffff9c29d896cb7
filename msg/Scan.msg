# One depth image, with all that is needed to place it in the cell.

std_msgs/Header header            # When the frame was taken, and the arm's base frame.
uint64 id                         # Rises with each scan. Every later stage repeats it.
string recipe                     # The cell file's recipe that the later stages apply.
geometry_msgs/Pose base_t_camera  # The optical frame (z forward, x right, y down) at the stamp. Metres.
sensor_msgs/CameraInfo info       # Pixels. K and D describe `depth` as it is: no binning, no region.
sensor_msgs/Image depth           # 32FC1, metres along the optical axis; NaN where there is no reading.
sensor_msgs/Image intensity       # mono8, pixel for pixel with `depth`; of no size if there is none.
bool further_look                 # Nothing has touched the pile since the scan before.
