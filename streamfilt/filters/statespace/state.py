"""Builds, saves and loads the kernels' state for a state-space filter."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...fitting.system import System
from ...kernels.kalman.steps import pack
from ...kernels.memory import Floats
from ...kernels.statespace import layout
from ..models import MOST_STATES, Model
from ..snapshots import (
    load_components,
    load_fields,
    load_floats,
    save_components,
    save_fields,
    save_floats,
)
from .systems import ANCHORED, spell_out

UNIT_PRIOR = {"shape": 2.0, "rate": 2.0}
"""Of a precision whose mean is 1."""

# A shape of 1/2 makes a new segment's first innovation Cauchy, so that no size is too large.
_LEARNT_PRIOR = {"shape": 0.5, "rate": 0.0}
_MOST_FLOATS = 1 << 28
_PROGRESS = ("index", "seen", "gap", "announced", "rate", "floor", "unit")
_BREAKS = ("doubt", "strayed", "first_break")  # which format version 1 lacks
_LEARNT_ARRAYS = ("transitions", "emissions", "history", "tallies")


@dataclass(frozen=True)
class Plan:
    """A filter in the kernels' terms.

    `leave[i, j]` is the chance that a segment of regime i gives way to one of regime j. A
    `precision` divides the noise, with the gamma `prior`, which None learns. `shared` gives all
    components one Kalman filter. A model of the kind "state" is an HMM's, with no continuous state.
    """

    models: Sequence[Model]
    initial: Floats
    leave: Floats
    outlier_rate: float = 0.0
    merge: bool = True
    precision: bool = False
    prior: Mapping[str, float] | None = None
    shared: bool = False

    @property
    def ready_made(self) -> bool:
        """Whether the models are named by their kind. Otherwise they are given as matrices."""
        return "kind" in self.models[0]

    @property
    def anchored(self) -> bool:
        return self.models[0].get("kind") in ANCHORED

    @property
    def learns_states(self) -> bool:
        return self.models[0].get("kind") == "state"

    @property
    def regressors(self) -> int:
        return int(self.models[0].get("regressors", 0))

    def systems(self, dims: int) -> list[System]:
        if not self.learns_states:
            return spell_out(self.models, dims)
        if dims > MOST_STATES:
            raise ValueError(f"an HMM takes vectors of at most {MOST_STATES}, not {dims}")
        return [stateless(np.zeros(dims), np.eye(dims))] * len(self.models)


def stateless(mean: Floats, cov: Floats) -> System:
    """A state of an HMM, as a system with nothing to remember."""
    none, square = np.zeros(0), np.zeros((0, 0))
    return System(square, none, square, np.zeros((len(mean), 0)), mean, cov, none, square)


def create(plan: Plan, dims: int, arguments: Mapping[str, Any]) -> Floats:
    """A state that has seen nothing, and has no rates yet."""
    systems = plan.systems(dims)
    n, components = len(systems[0].transition), arguments["components"]
    if len(systems) * components * (1 if plan.shared else 2 * (n + 2) ** 2) > _MOST_FLOATS:
        raise ValueError(f"{components:,} components of {n} states need over 2 GB; use fewer")
    prior = plan.prior or (_LEARNT_PRIOR if plan.shared else UNIT_PRIOR)
    settings = {
        **{"dims": dims, "states": n, "regimes": len(systems), "recent": arguments["recent"]},
        **{"anchored": plan.anchored, "learn_states": plan.learns_states, "shared": plan.shared},
        **{"gamma": plan.precision, "learn_gamma": plan.precision and not plan.prior, **prior},
        "lags": plan.models[0].get("order", 0),
        "outlier_rate": plan.outlier_rate,
    }
    known = [System(*map(np.nan_to_num, system)) for system in systems]
    beliefs = np.array([pack(system.reset_mean, system.reset_cov) for system in known])
    state = layout.create(settings, beliefs, components, plan.merge)
    views = layout.arrays(state)
    views["alarm"]["threshold"] = arguments["threshold"]
    for regime, system in enumerate(known):
        transition = system.transition, system.transition_offset, system.transition_cov
        emission = system.emission, system.emission_offset, system.emission_cov
        views["transitions"][regime] = pack(*transition)
        views["emissions"][regime] = pack(*emission)
        views["bases"][regime], ratios = system.emission, views["ratios"][regime]
        if plan.anchored:
            ratios[layout.NOISE] = systems[regime].emission_cov[0, 0]
            ratios[layout.WANDER] = systems[regime].transition_cov.diagonal()
            ratios[layout.RESET] = system.reset_cov.diagonal()
    return state


def set_rates(state: Floats, plan: Plan) -> None:
    views = layout.arrays(state)
    views["leave"][:], views["initial"][:] = plan.leave, plan.initial
    views["head"]["by_regime"] = len(plan.leave) > 1 and not plan.leave.diagonal().any()


def _belief(views: layout.Views) -> Floats:
    belief: Floats = views["kalman"][: views.sizes.belief]
    return belief


def save(state: Floats) -> dict[str, Any]:
    views = layout.arrays(state)
    return {
        "head": save_fields(views["head"], _PROGRESS + _BREAKS),
        "alarm": save_fields(views["alarm"]),
        "scales": save_fields(views["scales"]),
        "kalman": save_floats(_belief(views)),
        "banks": [save_components(memory) for memory in views["component_sets"]],
        **{name: save_floats(views[name]) for name in _LEARNT_ARRAYS},
    }


def load(state: Floats, saved: dict[str, Any]) -> None:
    views = layout.arrays(state)
    load_fields(views["head"], dict.fromkeys(_BREAKS, 0) | saved["head"], _PROGRESS + _BREAKS)
    load_fields(views["alarm"], saved["alarm"])
    load_fields(views["scales"], saved["scales"])
    load_floats(_belief(views), saved["kalman"])
    for name in _LEARNT_ARRAYS:
        load_floats(views[name], saved[name])
    for memory, (count, data) in zip(views["component_sets"], saved["banks"], strict=True):
        load_components(memory, count, data)


def inherit(state: Floats, earlier: Floats) -> None:
    """Give a fresh state what an earlier one believes, but not the parameters that it was given."""
    saved, own, head = save(earlier), save(state), layout.arrays(state)["head"]
    if not (head["anchored"] or head["learn_states"]):
        saved |= {name: own[name] for name in ("transitions", "emissions")}
    if not head["learn_gamma"]:
        saved["head"] |= {name: own["head"][name] for name in ("rate", "floor")}
    load(state, saved)
