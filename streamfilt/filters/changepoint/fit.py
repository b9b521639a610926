"""EM for `Changepoint`: smooth, then re-estimate from the brackets."""

from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from ...fitting.em import climb, fit_rate
from ...kernels.changepoint.smooth import Brackets
from ...kernels.changepoint.state import parts
from ...kernels.memory import Floats
from ..arguments import names_among, whole
from ..families.contract import Family
from ..observations import check_enough
from .autoregressive.fit import next_prior

if TYPE_CHECKING:
    from .filter import Changepoint

Model = TypeVar("Model", bound="Changepoint")

_PARAMETERS = ("hazard", "hazard_after_reset", "prior")


def fit(start: Model, ys: Any, times: Any, fixed: Collection[str], iterations: int) -> Model:
    first = start._with()
    window, improve = _prepare(first, ys, times, fixed)
    iterations = whole("iterations", iterations, 1, 10**6)
    return climb(first, improve, lambda m: m._log_likelihood(*window), iterations)._with()


def refit(start: Model, ys: Any, times: Any) -> Model:
    """Each refit goes on from the last, so a round or two of EM is enough.

    A chance of 0 rules something out, and stays 0.
    """
    ruled_out = [name for name in _PARAMETERS if start._arguments[name] == 0]
    model = start._rewound(len(ys), start)
    improve = _prepare(model, ys, times, ruled_out)[1]
    fitted = improve(model if start._arguments["prior"] is None else improve(model))
    if (share := start._family.refit_share) == 1.0:
        return fitted
    return fitted._with(hazard=start.hazard + share * (fitted.hazard - start.hazard))


def _prepare(
    first: Model, ys: Any, times: Any, fixed: Collection[str]
) -> tuple[tuple[Floats, Floats | None], Callable[[Model], Model]]:
    """The checked observations with their times, and a round of EM, which begins at `first`."""
    held = names_among("parameter to hold fixed", fixed, _PARAMETERS, setting="fixed")
    held |= {name for name in _PARAMETERS if first._arguments[name] is None}
    series, seconds = first._as_series(ys, times)
    family, window = first._family, (first._shaped(series), seconds)
    needs_scale = not isinstance(family, Family) or family.kernel.NEEDS_SCALE
    check_enough(series, needs_spread="prior" not in held and needs_scale)

    def improve(model: Model) -> Model:
        model._set_shape(first._shape)
        # The brackets cost as much again as smoothing, and one hazard needs none.
        needed = "prior" not in held or model.hazard_after_reset is not None
        found = list[Brackets]() if needed else None
        p_change = model._core.smooth(model._state, series, seconds, found).p_change
        brackets: Any = found and Brackets(*map(np.concatenate, zip(*found, strict=True)))
        fitted = _hazards(model, p_change, brackets)
        if "prior" not in held and isinstance(family, Family):
            priors, firsts = (parts(family.kernel, f._state).priors for f in (model, first))
            fitted["prior"] = family.next_prior(brackets, priors, firsts)
        elif "prior" not in held:
            fitted["prior"] = next_prior(
                lambda prior: model._with(prior=prior)._log_likelihood(*window),
                model.prior,
                first.prior,
                series,
            )
        return model._with(**{name: fitted[name] for name in fitted.keys() - held})

    return window, improve


def _hazards(model: "Changepoint", p_change: Floats, brackets: Brackets) -> dict[str, Any]:
    resets, chances = float(p_change[1:].sum()), len(p_change) - 1.0
    if model.hazard_after_reset is None:
        return {"hazard": fit_rate(resets, chances)}
    # A segment that begins at the last step is not known to end there.
    early_resets = max(float(brackets.weight[brackets.steps == 1].sum() - p_change[-1]), 0.0)
    early_chances = float(p_change[:-1].sum())
    early_resets = min(early_resets, early_chances, resets)  # columns may have a segment each
    return {
        "hazard": fit_rate(resets - early_resets, chances - early_chances),
        "hazard_after_reset": fit_rate(early_resets, early_chances),
    }
