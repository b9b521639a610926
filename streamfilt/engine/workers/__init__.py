"""Worker processes, each of which shapes and steps a share of the keys."""
