"""The reserving methods, one file each."""
