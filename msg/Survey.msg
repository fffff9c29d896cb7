# What the scans so far have shown of a bin.
# Cell [i, j, k] is centred on (i, j, k) * cell in the grid frame.

uint8 FREE=0
uint8 OCCUPIED=1
uint8 OCCLUDED=2

std_msgs/Header header          # The latest scan's stamp, and the arm's base frame.
uint64 scan_id                  # Of the latest scan.
sensor_msgs/PointCloud2 points  # The merged pile without the bin: x, y and z in the base frame. Metres.
geometry_msgs/Pose base_t_grid  # Metres.
float64 cell                    # The side of a cell. Metres.
uint32[3] shape                 # The cells along the grid's x, y and z.
uint8[] states                  # One of the constants for each cell; k runs fastest.
