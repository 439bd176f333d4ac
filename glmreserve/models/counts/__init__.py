"""Models in which reported claims are paid after a delay."""
