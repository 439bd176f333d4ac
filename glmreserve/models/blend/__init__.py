"""A weighted average of other fits, by origin."""
