"""What the engine keeps of each step, so that a later `change` event can say what went before."""

from typing import Any

import numpy as np

from ..kernels.memory import Floats

Memento = Any


def mementos(*columns: Floats, settled: Any = True) -> Any:
    return np.stack(columns, axis=1), settled
