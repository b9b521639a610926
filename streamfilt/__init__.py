"""Bayesian changepoint filters for live data.

The names below are the public interface. They load on first use, so that the command line can
print its help without importing numba.
"""

from typing import TYPE_CHECKING

from . import _lazy
from .filters import KINDS as _KINDS

if TYPE_CHECKING:
    from . import models
    from .adapters.frames._running import run
    from .engine.records import Batch, Gap, Record, Rejected
    from .engine.run.pipeline import Pipeline
    from .errors import StreamError
    from .filters.anomaly import Anomaly
    from .filters.base import Filter, build, restore
    from .filters.bessel import BesselVolatility
    from .filters.changepoint import Changepoint
    from .filters.cointegration import IntermittentCointegration
    from .filters.hlds import HLDS
    from .filters.hmm import HMM
    from .filters.reset_lds import ResetLDS
    from .filters.switch_reset_lds import SwitchResetLDS
    from .view.notebook import plot

__all__ = [
    "HLDS",
    "HMM",
    "Anomaly",
    "Batch",
    "BesselVolatility",
    "Changepoint",
    "Filter",
    "Gap",
    "IntermittentCointegration",
    "Pipeline",
    "Record",
    "Rejected",
    "ResetLDS",
    "StreamError",
    "SwitchResetLDS",
    "build",
    "models",
    "plot",
    "restore",
    "run",
]

_HOMES = {
    **dict.fromkeys(("Batch", "Gap", "Record", "Rejected"), "engine.records"),
    "StreamError": "errors",
    **dict.fromkeys(("Filter", "build", "restore"), "filters.base"),
    **{name: f"filters.{kind}" for kind, name in _KINDS.items()},
    "Pipeline": "engine.run.pipeline",
    "models": "models",
    "plot": "view.notebook",
    "run": "adapters.frames._running",
}

if not TYPE_CHECKING:  # a type checker would take any misspelt name for one of these
    __getattr__, __dir__ = _lazy.exports(__name__, _HOMES)
