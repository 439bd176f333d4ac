"""Plots, the HTML report, workbooks and other files."""
