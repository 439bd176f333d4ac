"""Formula models of the increments: the GLM, the ODP and the GEE."""
