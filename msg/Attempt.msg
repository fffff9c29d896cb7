# One pick, once it has ended.

std_msgs/Header header  # When it ended, and the frame of the grasp.
uint32 number           # From 1 in each task.
uint64 scan_id
string recipe           # Of the task.
string policy           # The recipe that chose the grasp: another only in an A/B run.
Grasp grasp
Outcome outcome
