"""Files and pipes as sources: bytes, then lines, then a table. See docs/inputs.md."""
