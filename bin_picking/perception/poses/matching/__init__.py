"""The stages of finding a CAD model in a scan."""
