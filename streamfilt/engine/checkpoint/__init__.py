"""Checkpoints: when they are taken, and the folder that holds them."""
