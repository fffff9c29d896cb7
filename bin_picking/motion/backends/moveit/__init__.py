"""The MoveIt planner. moveit_py runs in a process of its own."""
