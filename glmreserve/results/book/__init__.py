"""One model on every segment of a portfolio, each with its own parameters."""
