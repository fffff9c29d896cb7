# Where a recipe's next part goes, and whether it may go there now. The default is as the recipe says.

uint8 BY_SIGNAL=0  # Once the recipe's target has been reported free.
uint8 WAIT=1
uint8 GO=2

uint32 slot                     # Of the recipe's tray, from 0. The slots before it hold parts.
geometry_msgs/Pose[<=1] target  # Of the part's mesh, in the arm's base frame, instead of the recipe's. Metres.
uint8 permission                # One of the constants.
