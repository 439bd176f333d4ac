"""The bootstrap: one engine, and one file for each scheme."""
