"""From a scan to the bin, what lies in it, and the poses of known parts."""
