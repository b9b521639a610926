"""The reset linear dynamical system: a Kalman filter whose state can begin afresh."""

from typing import Any

import numpy as np

from .arguments import one_of, within
from .models import Model, local_level
from .statespace import USUAL_HAZARD, Fitted, StateSpace, Step
from .statespace.state import Plan
from .statespace.systems import check_model, learns_noise, usual_outlier_rate


class ResetLDSStep(Step, frozen=True, gc=False):
    """What `ResetLDS` believes after one observation.

    Attributes:
        level: The observation without its noise; a tuple for vectors.
        mean: The mean of each state.
        var: The variance of each state.
    """

    level: Any
    mean: tuple[float, ...]
    var: tuple[float, ...]


class ResetLDS(StateSpace[ResetLDSStep]):
    """Tracks a hidden state that moves linearly, and finds the times when it is drawn afresh.

    Args:
        model: One from `streamfilt.models`, or a mapping of matrices. None is a local level
            that learns its variances from the stream.
        hazard: The chance of a reset at each step. 0 gives the plain Kalman filter.
        outlier_rate: The chance that an observation is a stray. None means 0.02 for a model that
            learns its noise, and otherwise 0.
        components, reduce, recent, threshold: As for `Changepoint`.

    >>> f = ResetLDS()
    >>> change = f.update_many([20.1, 19.8, 20.0, 20.3] * 10 + [25.2, 24.9, 25.0, 25.1])["change"]
    >>> int(change.max())
    40
    """

    __slots__ = ()

    kind = "reset_lds"
    _STEP = ResetLDSStep
    _SMOOTHED = ("p_change", "level", "mean", "var")

    def __init__(
        self,
        *,
        model: Model | str | None = None,
        hazard: float = USUAL_HAZARD,
        outlier_rate: float | None = None,
        components: int = 16,
        reduce: str = "merge",
        recent: int = 10,
        threshold: float = 0.99,
    ) -> None:
        checked = local_level() if model is None else check_model(model)
        hazard = within("hazard", hazard, 0.0, 1.0)
        outlier_rate = usual_outlier_rate(outlier_rate, learns_noise(checked))
        reduce = one_of("reduce rule", reduce, ("merge", "top"), setting="reduce")
        plan = Plan([checked], np.ones(1), np.array([[hazard]]), outlier_rate, reduce == "merge")
        own = {"model": checked, "hazard": hazard, "outlier_rate": outlier_rate, "reduce": reduce}
        self._begin(plan, components, recent, threshold, **own)

    def _refitted(self, fitted: Fitted) -> dict[str, Any]:
        return {"model": fitted.models[0], "hazard": float(fitted.leave[0, 0])}
