"""What a single cell of a file means, as a heading, a key or an amount."""
