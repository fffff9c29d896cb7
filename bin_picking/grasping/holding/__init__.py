"""A small convolutional network, which sees where a cup would seal and what it would bear."""
