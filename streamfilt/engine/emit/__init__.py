"""The last stage: makes events of what the others found, puts them in order and counts them."""
