"""Lets one call step many filters.

A roster has the address of a filter's state for each observation. All of them must be laid out as
the state that the call is given, and that one is left alone.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from .compile import inner
from .memory import Address, Floats, address, at

Roster: TypeAlias = NDArray[np.int64]

ALONE = np.zeros(0, np.int64)
"""The roster that tells a kernel to step its own state throughout."""


@inner
def state_for(roster: Roster, t: int, own: Floats) -> Address:
    return at(roster[t]) if len(roster) else address(own, 0)
