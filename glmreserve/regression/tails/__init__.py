"""Development past the last age: curves, and the one step that they add."""
