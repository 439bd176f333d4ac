"""What happened between two valuations."""
