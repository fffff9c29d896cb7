"""The planner for machines with no MoveIt, on Pinocchio, coal and OMPL."""
