"""Correlation among cells: the structures, and their estimation."""
