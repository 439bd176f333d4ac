"""The recorded results that were wrong, and why. Other tests hold each to its right value."""

from fnmatch import fnmatch

# Patterns for the model, the runs, and the reason.
CORRECTED = []


def correction(model, run):
    """Return why a recorded result has changed, or None if it must not."""
    for models, runs, reason in CORRECTED:
        if any(fnmatch(model, pattern) for pattern in models) and run in runs:
            return reason
    return None
