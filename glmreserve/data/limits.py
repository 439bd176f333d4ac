"""The largest inputs accepted. Each is checked before the memory it guards is taken."""

MAX_PERIODS = 600
MAX_FILE_BYTES = 2 * 1024**3
MAX_WORKBOOK_BYTES = 256 * 1024**2
MAX_SHEET_CELLS = 10_000_000
MAX_REPLICATES = 10_000_000
MAX_DRAWS = 250_000_000
MAX_DESIGN_ENTRIES = 60_000_000
