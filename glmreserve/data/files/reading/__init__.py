"""From one table of a sheet to a triangle or a portfolio."""
