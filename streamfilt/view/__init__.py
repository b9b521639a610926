"""Plots, the live page and metrics. docs/views.md describes them."""

from .notebook import plot
from .page import LivePage

__all__ = ["LivePage", "plot"]
