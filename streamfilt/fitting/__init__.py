"""Estimation, as functions of arrays.

The names below are public. They load on first use, so that a filter which needs one module here
does not wait for scipy.
"""

from typing import TYPE_CHECKING

from .. import _lazy

if TYPE_CHECKING:
    from .cvar.sample import sample_cvar
    from .fixed_sample import cointegration_test
    from .johansen import johansen_test

__all__ = ["cointegration_test", "johansen_test", "sample_cvar"]

_HOMES = {
    "cointegration_test": "fixed_sample",
    "johansen_test": "johansen",
    "sample_cvar": "cvar.sample",
}

if not TYPE_CHECKING:
    __getattr__, __dir__ = _lazy.exports(__name__, _HOMES)
