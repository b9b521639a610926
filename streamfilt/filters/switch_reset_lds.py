"""The switch-reset linear dynamical system: regimes, each of which begins with a fresh state."""

from collections.abc import Sequence
from typing import Any

from .arguments import within
from .models import Model, local_level, local_trend
from .reset_lds import ResetLDSStep
from .statespace import USUAL_HAZARD, Fitted, StateSpace
from .statespace.chains import check_chain, leaving, with_staying
from .statespace.state import Plan
from .statespace.systems import check_model, learns_noise, usual_outlier_rate


class SwitchResetLDSStep(ResetLDSStep, frozen=True, gc=False):
    """A `ResetLDSStep` with `p_regime`, the probability of each regime."""

    p_regime: tuple[float, ...]


class SwitchResetLDS(StateSpace[SwitchResetLDSStep]):
    """Follows a Markov chain of linear dynamical systems. The state resets at every switch.

    Args:
        models: A model for each regime, as for `ResetLDS`. None means a local level and a local
            trend that learn from the stream: is the series flat or on a slope?
        initial: The probability of each regime at the first step. None means all alike.
        switch: `switch[from][to]`. None means that a regime lasts about 200 steps.
        hazard: The chance of a reset with no switch. None means 0.005 for models that learn
            their noise, and otherwise 0. At 0, an alarm marks a new regime, and else any reset.
        outlier_rate: As for `ResetLDS`.
        components: How many starts are tracked in each regime.
        recent, threshold: As for `Changepoint`.
    """

    __slots__ = ()

    kind = "switch_reset_lds"
    _STEP = SwitchResetLDSStep
    _SMOOTHED = ("p_change", "p_regime", "level", "mean", "var")

    def __init__(
        self,
        *,
        models: Sequence[Model | str] | None = None,
        initial: Any = None,
        switch: Any = None,
        hazard: float | None = None,
        outlier_rate: float | None = None,
        components: int = 16,
        recent: int = 10,
        threshold: float = 0.99,
    ) -> None:
        if models is None:
            models = [local_level(), local_trend()]
        if isinstance(models, str) or not isinstance(models, Sequence):
            raise TypeError("models must be a list, with a model for each regime")
        initial, switch = check_chain(len(models), initial, switch)
        checked = [check_model(model) for model in models]
        learnt = any(map(learns_noise, checked))
        hazard = within("hazard", USUAL_HAZARD * learnt if hazard is None else hazard, 0.0, 1.0)
        outlier_rate = usual_outlier_rate(outlier_rate, learnt)
        plan = Plan(checked, initial, leaving(switch, hazard), outlier_rate)
        own = {"models": checked, "initial": initial.tolist(), "switch": switch.tolist()}
        self._begin(
            plan, components, recent, threshold, **own, hazard=hazard, outlier_rate=outlier_rate
        )

    def _refitted(self, fitted: Fitted) -> dict[str, Any]:
        switch = with_staying(fitted.leave)
        hazard = float(fitted.leave.trace() / switch.trace()) if self.hazard else 0.0
        return {
            "models": fitted.models,
            "initial": fitted.initial,
            "switch": switch,
            "hazard": hazard,
        }
