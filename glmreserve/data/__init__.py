"""Periods, triangles, portfolios and file readers."""
