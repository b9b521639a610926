"""The third stage: steps the filters, and smooths and refits them on a schedule."""
