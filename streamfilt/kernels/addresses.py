"""Lets one call step many filters.

`state_addresses` has the address of a filter's state for each observation. All of them must be laid
out as the state that the call is given, and that one is left alone.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from .compile import inner
from .memory import Address, Floats, address, at

StateAddresses: TypeAlias = NDArray[np.int64]

OWN_STATE = np.zeros(0, np.int64)
"""No addresses, which tells a kernel to step its own state throughout."""


@inner
def state_for(state_addresses: StateAddresses, t: int, own: Floats) -> Address:
    return at(state_addresses[t]) if len(state_addresses) else address(own, 0)
