"""The cell file and its sections."""
