"""Reading and writing users' data, within stated limits."""
