"""One file for each subject of `bin-picking experiment`."""
