"""Two small convolutional networks: of what a cup would bear, and of what lies on a part."""
