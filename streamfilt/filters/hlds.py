"""The heteroskedastic linear dynamical system: which volatility regime is this series in?"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .arguments import one_of, within
from .families import load_family
from .models import Model, local_level
from .statespace import Fitted, StateSpace, Step
from .statespace.state import Plan
from .statespace.systems import check_model, usual_outlier_rate


class HLDSStep(Step, frozen=True, gc=False):
    """What `HLDS` believes after one observation.

    Attributes:
        precision: The mean of the precision that divides the model's noise; 0 until it is known.
        volatility: One over its square root. By default, the size of a step's surprise.
        level: The observation without its noise; a tuple for vectors.
        mean: The mean of each state.
    """

    precision: float
    volatility: float
    level: Any
    mean: tuple[float, ...]


class HLDS(StateSpace[HLDSStep]):
    """A linear dynamical system whose noise is divided by a precision that changes at resets.

    Args:
        model: One from `streamfilt.models`, or a mapping of matrices. None is a local level
            that learns from the stream, and takes prices and returns alike.
        prior: The `shape` and `rate` of the precision's gamma prior. None learns them; with
            `reset_state` it centres the prior on the model's own noise.
        hazard: The chance of a reset at each step.
        reset_state: Whether a reset also draws the state afresh.
        outlier_rate: The chance that an observation is a stray, which says nothing of the
            precision. None means 0.02 without a prior, and otherwise 0.
        components, reduce, recent, threshold: As for `Changepoint`.

    >>> returns = [0.1, -0.2, 0.15, -0.05] * 25 + [3.0, -2.5, 4.0, -3.5]
    >>> int(HLDS().update_many(returns)["change"].max())
    100
    """

    __slots__ = ()

    kind = "hlds"
    _STEP = HLDSStep
    _LEVEL = "volatility"
    _SMOOTHED = ("p_change", "precision", "volatility", "level", "mean")
    _USUAL_HAZARD = 0.002

    def __init__(
        self,
        *,
        model: Model | str | None = None,
        prior: Mapping[str, float] | None = None,
        hazard: float = _USUAL_HAZARD,
        reset_state: bool = False,
        outlier_rate: float | None = None,
        components: int = 32,
        reduce: str = "merge",
        recent: int = 10,
        threshold: float = 0.99,
    ) -> None:
        checked = local_level() if model is None else check_model(model)
        if prior is not None:
            prior, shape = load_family("variance").check_prior(prior)
            if shape:
                raise ValueError(
                    "the prior's shape and rate must be numbers: there is one precision"
                )
        if not isinstance(reset_state, bool):
            raise TypeError(f"reset_state must be True or False, not {reset_state!r}")
        hazard = within("hazard", hazard, 0.0, 1.0)
        outlier_rate = usual_outlier_rate(outlier_rate, prior is None)
        reduce = one_of("reduce rule", reduce, ("merge", "top"), setting="reduce")
        plan = Plan(
            [checked],
            np.ones(1),
            np.array([[hazard]]),
            outlier_rate,
            merge=reduce == "merge",
            precision=True,
            prior=prior,
            shared=not reset_state,
        )
        own = {"model": checked, "prior": prior, "hazard": hazard, "reset_state": reset_state}
        self._begin(
            plan, components, recent, threshold, **own, outlier_rate=outlier_rate, reduce=reduce
        )

    def _refitted(self, fitted: Fitted) -> dict[str, Any]:
        return {"model": fitted.models[0], "hazard": float(fitted.leave[0, 0])}
