"""One column at a time: its name, and its cells as amounts, periods or numbered labels."""
