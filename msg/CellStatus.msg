# What the cell is doing.

string IDLE=idle
string RUNNING=running
string PAUSING=pausing
string PAUSED=paused
string STOPPING=stopping

builtin_interfaces/Time stamp
string state       # One of the constants above.
string activity    # A few words for a person, such as "scanning".
string recipe      # Of the running task, or of the next.
float64 speed      # Share of the full speed, above 0 and at most 1.
string planner     # "moveit" or "embedded"; empty until arm_executor is up.
string[] missing   # The nodes that must still come up before a task can start.
uint32 attempts    # Picks tried in the running or the last task.
uint32 successes   # Of those, the picks after which the hand held something and placed it.
Outcome last_pick  # How the latest attempt ended. The code is empty before the first.
Outcome ending     # How the last task ended. The code is empty while one runs, and before the first.
string ranking     # A sentence on how the latest grasps were ranked, such as on geometry alone.
uint32 set_aside   # Of the attempts, those whose part went to `place` and not to its target.

string handshake        # Of the last fetch: "fetching", "holding", "loading", "loaded" or "interrupted". Else empty.
uint32 tray_filled      # Slots of the recipe's tray that hold a part. All, if that is not known.
uint32 tray_slots       # 0 for a recipe with no tray.
float32 picks_per_hour  # Successes, over the time since the task began.
float32 bin_fill        # The share of the bin's volume that lies under the pile's surface.
string[] rejections     # The planner's code for each grasp that it last turned down.
string[] recipes        # Those in force.
string notice           # A sentence on an edit of the cell file that is not in force. Else empty.
