"""Finding a bin or a table in a scan, and tracking a known bin."""
