"""Where the adaptive model's parameters start, how far they may move, and what they have become."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...fitting.scoring import Coordinate
from ...kernels.memory import Floats
from ...kernels.particles import calendar, layout, learner
from . import model


def _coordinates(given: Mapping[str, Any], held: set[str]) -> dict[str, Coordinate]:
    """`learner.COORDINATES`. One that is learnt and not given starts at what markets suggest."""
    log, law = math.log, model.parameters(given)
    usual = {"reversion": 0.08, "leverage": -0.2, "adaptation": 0.025}
    starts = dict(given) | {k: v for k, v in usual.items() if k not in held | model.chosen(given)}

    def around(start: float, least: float, most: float, deviation: float) -> Coordinate:
        return Coordinate(start, min(least, start), max(most, start), start, deviation)

    rate = log(starts["reversion"])
    return {
        "reversion": around(rate, rate - 3.0, rate + 2.0, 0.5),
        "vol_of_vol": around(log(law["dof"]), log(3.0), log(1000.0), 0.5),
        "tail_dof": around(log(law["tail_dof"] - 2.0), 0.0, log(100.0), 0.6),
        "leverage": around(min(max(starts["leverage"], -0.999), 0.999), -0.9, 0.9, 0.4),
        "mean": around(0.0, -0.5, 0.5, 0.04),
        "skew": around(0.0, -0.3, 0.3, 0.1),
        "adaptation": around(log(starts["adaptation"]), log(0.002), log(0.15), 0.5),
        "slow_share": around(0.7, 0.3, 1.0, 0.1),
        "aftershock": around(0.2, 0.0, 0.8, 0.1),
        "quarterly_size": around(0.2, 0.0, 1.0, 0.15),
        "quarterly_tails": around(0.15, 0.0, 1.0, 0.15),
    }


def prepare(state: Floats, given: Mapping[str, Any]) -> None:
    parts, held = layout.adaptive_parts(state), model.held(given)
    rows, coordinates = parts.learner_rows, _coordinates(given, held)
    for lane, name in enumerate(learner.COORDINATES, 1):
        start, least, most, _, deviation = coordinates[name]
        rows[[learner.POINT, learner.LEAST, learner.MOST], lane] = start, least, most
        rows[[learner.PRIOR_VAR, learner.COVARIANCE + lane], lane] = deviation**2 * (
            name not in held
        )
    parts.learner["per_step"] = "reversion" not in held | model.chosen(given)
    rows[[learner.SLOW, learner.LONG_RUN]] = math.log(model.level_of(given) or 1.0)
    calendar.prepare(parts.calendar_memory)
    layout.parts(state).tape["adaptation"] = model.ADAPTATION  # its level serves only the alarm


def learnt(state: Floats) -> dict[str, float]:
    """The parameters that arguments can stand for, with `dof` in the place of `vol_of_vol`."""
    parts = layout.adaptive_parts(state)
    point = parts.learner_rows[learner.POINT]
    positive = np.exp(point).tolist()
    pace = float(layout.parts(state).tape["pace"][0]) if parts.learner["per_step"][0] else 1.0
    return {
        "reversion": positive[learner.REVERSION] / pace,
        "dof": positive[learner.DOF],
        "tail_dof": 2.0 + positive[learner.TAIL_DOF],
        "leverage": float(point[learner.LEVERAGE]),
        "adaptation": positive[learner.ADAPTATION],
    }
