"""The models in which a segment is a draw from a family's prior, for all columns at once."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping
from types import ModuleType
from typing import Any

import numpy as np

from ...kernels.addresses import StateAddresses
from ...kernels.changepoint import entries
from ...kernels.changepoint import state as states
from ...kernels.changepoint.smooth import Brackets, Smoothed, smooth
from ...kernels.compile import direct
from ...kernels.memory import Floats, Struct, records
from ...kernels.scale import SCALE
from ..base import Columns
from ..families.contract import Family
from ..observations import borrow_firsts
from ..snapshots import load_components, load_fields, save_components, save_fields, save_floats
from .core import alarm_threshold, named
from .steps import ChangepointStep

_PROGRESS = ("index", "seen", "gap")


class JointCore(ABC):
    """Most of a `Core` whose state is that of `kernels.changepoint.state`, with `model.PRIOR`."""

    __slots__ = ("_arguments", "_dims", "_model", "kernels")

    _BRACKET_STATISTICS = True

    def __init__(
        self, model: ModuleType, kernels: entries.Kernels, arguments: Mapping[str, Any], dims: int
    ) -> None:
        self._model, self.kernels, self._arguments, self._dims = model, kernels, arguments, dims

    def parts(self, state: Floats) -> states.Parts:
        return states.parts(self._model, state)

    @abstractmethod
    def _blank(self) -> Floats:
        """What `states.create` gives."""

    @abstractmethod
    def _save_priors(self, priors: Struct) -> dict[str, Any]: ...

    @abstractmethod
    def _load_priors(self, priors: Struct, saved: dict[str, Any]) -> None: ...

    def create(self) -> Floats:
        state, given = self._blank(), self._arguments
        parts = self.parts(state)
        for name in ("outlier_rate", "recent"):
            parts.stream[name] = given[name]
        parts.stream["adaptive"] = given["prior"] is None
        parts.alarm["threshold"] = alarm_threshold(given)
        return state

    def set_hazards(self, state: Floats, hazard: float, after_reset: float) -> None:
        head = records(state, 0, states.STREAM)
        head["hazard"], head["hazard_after_reset"] = hazard, after_reset

    def kernel_for_one(self) -> Callable[..., tuple[Any, ...]]:
        return direct(self.kernels.one, 0, 0.0)

    def next_review(self, state: Floats) -> None:
        return None

    def review(self, state: Floats) -> Floats:
        return state

    def smooth(
        self, state: Floats, series: Floats, times: Floats | None, found: list[Brackets] | None
    ) -> Smoothed:
        borrow_firsts(records(state, states.SCALES_AT, SCALE, self._dims)["last"], series)
        return smooth(self.kernels, state, series, found, self._BRACKET_STATISTICS)

    def rewound(self, state: Floats, steps: int) -> None:
        return None

    def save(self, state: Floats) -> dict[str, Any]:
        parts = self.parts(state)
        count, components = save_components(parts.components)
        saved = {
            "stream": save_fields(parts.stream, _PROGRESS),
            "alarm": save_fields(parts.alarm),
            "count": count,
            "components": components,
        }
        if self._arguments["prior"] is None:
            saved["scales"] = save_fields(parts.scales)
        return saved | self._save_priors(parts.priors)

    def load(self, state: Floats, saved: dict[str, Any]) -> Floats:
        parts = self.parts(state)
        load_fields(parts.stream, saved["stream"], _PROGRESS)
        load_fields(parts.alarm, saved["alarm"])
        if self._arguments["prior"] is None:
            load_fields(parts.scales, saved["scales"])
        self._load_priors(parts.priors, saved)
        load_components(parts.components, saved["count"], saved["components"])
        return state

    def component_sets(self, state: Floats) -> Iterable[Floats]:
        return [self.parts(state).components]

    def open_starts(self, state: Floats) -> Collection[int]:
        return states.open_starts(state)


class ConjugateCore(JointCore):
    """A `Core` for any `Family`."""

    __slots__ = ("_family",)

    step: Any = ChangepointStep

    def __init__(self, family: Family, arguments: Mapping[str, Any], dims: int) -> None:
        kernels = entries.kernels(family.kernel, family.joint(dims), dims > 1)
        super().__init__(family.kernel, kernels, arguments, dims)
        self._family = family

    def _blank(self) -> Floats:
        family, joint, given = self._family, self._family.joint(self._dims), self._arguments
        priors, cross_rates = family.prior_records(given["prior"], self._dims)
        fresh = joint.fresh(family.kernel, priors, cross_rates)
        scratch, merge = joint.scratch_rows(self._dims), given["reduce"] == "merge"
        return states.create(family.kernel, priors, fresh, scratch, given["components"], merge)

    def run(
        self, state: Floats, addresses: StateAddresses, series: Floats, times: Floats | None
    ) -> tuple[Floats, Columns]:
        table = np.empty((len(entries.COLUMNS), len(series)))
        averages = np.empty((2, *series.shape))
        self.kernels.many(state, addresses, series, table, averages)
        return state, named(table) | {"mean": averages[0], "precision": averages[1]}

    def _save_priors(self, priors: Struct) -> dict[str, Any]:
        return {"priors": save_fields(priors)} if self._arguments["prior"] is None else {}

    def _load_priors(self, priors: Struct, saved: dict[str, Any]) -> None:
        if self._arguments["prior"] is None:
            load_fields(priors, saved["priors"])

    def load(self, state: Floats, saved: dict[str, Any]) -> Floats:
        if self._family.name == "trend" and (count := saved["count"]):
            table = _first_rows(saved["components"], count, self._dims, self._family.kernel.ROWS)
            saved = saved | {"components": table}
        return super().load(state, saved)


def _first_rows(saved: bytes, count: int, dims: int, rows: int) -> bytes:
    """Format version 1 gave each dimension of `trend` two more rows, which no given prior used."""
    table = np.frombuffer(saved, "<f8").reshape(-1, count)
    own = table[2:].reshape(dims, -1, count)[:, :rows]
    return save_floats(np.vstack([table[:2], *own]))
