"""Starting, connecting and stopping nodes."""
