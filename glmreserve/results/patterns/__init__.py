"""Development patterns: given or read off a fit, and moved onto other ages."""
