"""Files in, a sheet of cells out: a reader for each format."""
