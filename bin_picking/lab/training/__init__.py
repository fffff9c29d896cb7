"""Gathering examples, and fitting forests and the cup's network to them."""
