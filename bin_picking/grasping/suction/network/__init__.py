"""A small convolutional network that estimates what a cup would bear."""
