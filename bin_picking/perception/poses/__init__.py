"""The poses of a known part."""
