"""Each kind of file, read as a grid of cells."""
