"""What a method supplies, and what it is handed.

Read `method` first. It is handed `data` to estimate from, `noise` to draw with, and a `batch` if
it can refit many replicates at once; `state` has the values that pass between them. `recursive`
and `tail` are methods written on those, and `generation` runs a method's law over the past.
"""
