"""Files and pipes as sinks."""
