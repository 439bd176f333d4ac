"""Variance functions and links: our named ones, and any of statsmodels'."""
