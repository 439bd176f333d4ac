"""A formula for each development column."""
