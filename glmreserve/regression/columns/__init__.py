"""A weighted regression for each development column: of any formula, or through the origin."""
