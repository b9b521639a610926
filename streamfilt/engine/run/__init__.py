"""Drives the engine from a source to sinks."""
