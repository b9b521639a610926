"""A trace as panels of curves, which the plots and the live page both draw."""

from typing import Literal

import msgspec
import numpy as np

from ..kernels.memory import Floats
from .run_lengths import Picture


class Curve(msgspec.Struct):
    """A line through `y`. With `high`, each point is the whole range from `y` up to that."""

    name: str
    colour: str
    y: Floats
    high: Floats | None = None
    style: Literal["thin", "bold", "dashed", "band"] = "bold"


class Panel(msgspec.Struct):
    """A `minor` panel is left out where room is short. `clipped` has the places and sides (0 for
    the bottom, 1 for the top) of values that lie beyond the `limits`."""

    role: Literal["series", "probability", "run length"]
    label: str
    curves: list[Curve]
    limits: tuple[float, float] | None = None
    minor: bool = False
    clipped: list[tuple[float, int]] = []


class Shade(msgspec.Struct):
    name: str
    colour: str
    spans: list[tuple[float, float]]


class Chart(msgspec.Struct):
    """Places along `x` are milliseconds since 1970 if it is `timed`, and otherwise indices.

    Attributes:
        began: Where changes began.
        raised: Where their alarms were raised.
        notes: What the reader must know of what was left out.
        posterior: Of the run length, with its positions as places along x.
        subject: What an alarm reports the start of.
    """

    title: str
    summary: str
    x: Floats
    x_label: str
    timed: bool
    panels: list[Panel]
    shades: list[Shade]
    began: list[float]
    raised: list[float]
    notes: list[str]
    posterior: Picture | None = None
    subject: str = "change"


def edges_of(x: Floats) -> Floats:
    """The bounds of cells about the places in x."""
    return np.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]])
