"""Methods that put a development pattern on each origin's level."""
