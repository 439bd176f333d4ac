"""What an actuary looks at, and adjusts, before choosing factors."""
