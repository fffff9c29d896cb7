"""The task's camera, arm and barcode reader, as served by other nodes."""
