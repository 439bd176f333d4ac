"""From the bytes of a file to sheets of cells, with a module for each format."""
