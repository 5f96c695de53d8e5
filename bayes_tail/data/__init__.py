"""Reading files, transforming series, and the bundled data sets."""
