"""Runs, smooths and stores the autoregressive filter."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ....kernels.addresses import StateAddresses
from ....kernels.autoregressive import entries, lags
from ....kernels.autoregressive import state as layout
from ....kernels.changepoint import state as states
from ....kernels.changepoint.entries import COLUMNS
from ....kernels.components import OWN, WEIGHT
from ....kernels.densities import gamma_ratio
from ....kernels.memory import Floats, Struct, whole_lanes
from ...base import Columns
from ...snapshots import load_fields, load_floats, save_fields, save_floats
from ..conjugate import JointCore
from ..core import named
from ..steps import AutoregressiveStep
from .family import FAMILY
from .rebase import rebase

_LINEAR_ORDERS = (1, 2, 4, 8, 16)
_MOST_FLOATS = 1 << 27
_PROGRESS = layout.PROGRESS.names or ()


class AutoregressiveCore(JointCore):
    """A `Core`."""

    __slots__ = ()

    step: Any = AutoregressiveStep
    _BRACKET_STATISTICS = False

    def __init__(self, arguments: Mapping[str, Any], dims: int) -> None:
        super().__init__(layout, entries.KERNELS, arguments, dims)

    def _columns(self) -> Struct:
        """The record of each column, before it has seen anything."""
        prior, order = self._arguments["prior"], self._arguments["order"]
        columns, nonlinear = np.zeros(self._dims, layout.PRIOR), prior is None and order is None
        orders = lags.ORDERS if nonlinear else (order,) if order else _LINEAR_ORDERS
        ends = lags.ENDS if nonlinear else [1 + each for each in orders]
        columns["orders"][:, : len(orders)], columns["ends"][:, : len(orders)] = orders, ends
        fields = {
            "window": orders[-1] if prior else max(orders[-1], lags.ORDERS[-1]),
            "terms": ends[-1],
            "candidates": len(orders),
            "chosen": len(orders) - 1,
            "nonlinear": nonlinear,
            "rows": layout.rows_for(ends[-1]),
        }
        for name, value in (fields | (prior or {})).items():
            columns[name] = value
        return columns

    def _fresh(self, column: Struct) -> Floats:
        """The rows of an empty segment. A learnt prior replaces them before they are used."""
        rows, terms = np.zeros(column["rows"]), column["terms"]
        if self._arguments["prior"] is not None:
            rows[layout.RATIO] = gamma_ratio(column["shape"])
        diagonal = layout.FACTORS + np.cumsum([0, *range(terms + 1, 2, -1)])
        rows[diagonal], rows[layout.FACTORS] = column["lag_strength"], column["strength"]
        rows[layout.FACTORS + 1 :][:terms] = column["mean"]
        return rows

    def _blank(self) -> Floats:
        columns, given = self._columns(), self._arguments
        scratch = self._dims * layout.scratch_for(int(columns["terms"][0]))
        floats = whole_lanes(given["components"]) * (int(columns["rows"].sum()) + scratch)
        if floats > _MOST_FLOATS:
            raise ValueError(
                f"the autoregressive family would need {8 * floats / 2**30:.1f} GiB, and its limit "
                "is 1; use fewer components or columns, or a lower order"
            )
        fresh = np.concatenate([self._fresh(column) for column in columns])
        merge = given["reduce"] == "merge"
        return states.create(layout, columns, fresh, scratch, given["components"], merge)

    def run(
        self, state: Floats, addresses: StateAddresses, series: Floats, times: Floats | None
    ) -> tuple[Floats, Columns]:
        table = np.empty((len(COLUMNS), len(series)))
        parts = np.empty((len(entries.PARTS), *series.shape))
        self.kernels.many(state, addresses, series, table, parts)
        columns = named(table) | dict(zip(entries.PARTS, parts, strict=True))
        return state, columns | {"order": columns["order"].astype(np.int64)}

    def _save_priors(self, priors: Struct) -> dict[str, Any]:
        window = priors["window"][0]
        fields = save_fields(priors[[*_PROGRESS, *FAMILY.keys]])
        return {"columns": fields, "lags": save_floats(priors["lags"][:, :window])}

    def _load_priors(self, priors: Struct, saved: dict[str, Any]) -> None:
        load_fields(priors, saved["columns"], _PROGRESS)
        load_floats(priors["lags"][:, : priors["window"][0]], saved["lags"])

    def load(self, state: Floats, saved: dict[str, Any]) -> Floats:
        """What was saved under another prior is moved to this one."""
        if count := saved["count"]:
            table = np.frombuffer(saved["components"], "<f8").reshape(-1, count).copy()
            own = table[OWN - WEIGHT :].reshape(self._dims, -1, count)
            for dim, column in enumerate(self.parts(state).priors):
                old = {key: saved["columns"][key][dim] for key in FAMILY.keys}
                if any(old[key] != column[key] for key in old):
                    rebase(own[dim].T, old, column)
            saved = saved | {"components": save_floats(table)}
        return super().load(state, saved)
