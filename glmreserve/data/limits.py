"""The largest inputs accepted. Each is checked before the memory it guards is taken."""

import os

from glmreserve.errors import DataError

MAX_PERIODS = 600
MAX_FILE_BYTES = 2 * 1024**3
MAX_WORKBOOK_BYTES = 256 * 1024**2
MAX_COLUMNS = 16_384
MAX_SHEET_CELLS = 10_000_000
MAX_REPLICATES = 10_000_000
MAX_DRAWS = 250_000_000
MAX_COEFFICIENTS = 5_000
MAX_DESIGN_ENTRIES = 20_000_000


def past_memory(size: int) -> str | None:
    """Say so if this many bytes are more than the computer has, where the system tells."""
    try:
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        return None
    if not 0 < memory < size:
        return None
    return f"{size / 2**30:,.0f} GB, and this computer has {memory / 2**30:,.0f} GB"


def check_book_size(segments: int, values: int) -> None:
    """Refuse segments whose triangles together hold more values than the memory does."""
    if excess := past_memory(8 * values):
        raise DataError(
            f"These {segments:,} segments would take {excess}. Use fewer segments or a coarser "
            "grain."
        )
