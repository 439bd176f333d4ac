"""The contract of a fitted model, and the tables that fits and simulations share."""
