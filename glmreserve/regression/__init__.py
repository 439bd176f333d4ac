"""Designs, families and laws, statsmodels fits, batched refits and residuals."""
