"""Regressions that several methods are built from."""
