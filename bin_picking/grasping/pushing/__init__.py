"""Pushes and drags that free a part."""
