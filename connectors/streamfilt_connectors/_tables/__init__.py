"""Named columns of cells into records, whatever the format."""
