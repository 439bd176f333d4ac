"""The estimating equations, solved for one data set or for a batch of them."""
