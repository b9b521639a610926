"""The second stage: puts records in order, and makes bars, joins and transforms of them."""
