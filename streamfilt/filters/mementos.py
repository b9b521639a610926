"""What the engine keeps of each step, so that a later `change` event can say what went before."""

import struct
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..kernels.memory import Floats

Memento = bytes | Sequence[Any] | None
"""Some of a step's fields, or None. Plain numbers may be packed, which costs far less."""


def mementos(*columns: Floats, settled: Any = None) -> list[Memento]:
    """A memento of each row of the columns, or None for a row that is not `settled`."""
    rows: list[Memento]
    if all(column.ndim == 1 for column in columns):
        rows = np.column_stack(columns).view(f"V{8 * len(columns)}").ravel().tolist()
    else:
        rows = list(zip(*(map(tuple, column.tolist()) for column in columns), strict=True))
    if settled is not None:
        for t in np.flatnonzero(settled == 0).tolist():
            rows[t] = None
    return rows


def unpacked(memento: Memento) -> Sequence[Any] | None:
    if isinstance(memento, bytes):
        return struct.unpack(f"{len(memento) // 8}d", memento)
    return memento
