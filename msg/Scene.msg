# What segmentation makes of one scan. Poses are in the frame of `scan.header`.

Scan scan                    # Its depth is cleaned: a doubted reading is NaN.
string status                # "ok", or an ending's code, such as "empty", "no_data" or "obstructed".
string note                  # A sentence that says why the status is "no_data".
Bin[<=1] bin                 # Where the bin is now. Absent if the scan shows too little.
HeightMap[<=1] height_map    # Absent if the scan shows too little.
sensor_msgs/Image labels     # 32SC1 on the height map's grid: a region's label, 0 for bin or unseen, -1 for scraps.
Region[] regions             # Highest first.
float64 noise                # Standard deviation of a depth reading at the floor. Metres.
