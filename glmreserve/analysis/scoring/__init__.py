"""Holding forecasts to their outcomes: one at a time, and many together."""
