"""Choosing among formulas: nested tests, information criteria and cross-validation."""
