"""Names, numbers, times and keys, read alike from files, feeds and topics."""

BULK_ROWS = 200
"""From this many rows on, numpy repays the cost of calling it."""
