"""An arm's description and kinematics."""
