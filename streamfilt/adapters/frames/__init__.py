"""`streamfilt.run`: the engine as one call, from a data frame to a data frame."""
