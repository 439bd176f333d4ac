"""Methods that put a development pattern on a prior ultimate."""
