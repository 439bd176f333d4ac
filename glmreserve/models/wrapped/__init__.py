"""A model that the user fitted, with statsmodels or with anything that predicts."""
