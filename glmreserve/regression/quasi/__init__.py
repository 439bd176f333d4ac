"""One quasi-likelihood regression of increments, from its design to its statsmodels results."""
