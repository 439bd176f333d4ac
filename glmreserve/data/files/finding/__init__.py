"""Where the tables of a sheet are, and which of them is wanted."""
