"""The cell on a production line: the operator's page, a PLC, and the robot's own program."""
