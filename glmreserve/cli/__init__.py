"""The command line: arguments in, library calls, text out."""

from glmreserve.cli.commands import main

__all__ = ["main"]
