"""What `Changepoint` asks of each of its models."""

from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from ...kernels.addresses import StateAddresses
from ...kernels.changepoint.entries import COLUMNS
from ...kernels.changepoint.smooth import Brackets, Smoothed
from ...kernels.memory import Floats
from ..base import Columns


class Sensitivity(NamedTuple):
    """Factors on the odds that an alarm needs, and on the size of a stream's ordinary surprises."""

    odds: float
    margin: float


SENSITIVITIES = {
    "low": Sensitivity(300.0, 1.5),
    "normal": Sensitivity(1.0, 1.0),
    "high": Sensitivity(0.07, 0.85),
}


def alarm_threshold(arguments: Mapping[str, Any]) -> float:
    """`threshold`, with its odds moved by `sensitivity`."""
    chance, factor = arguments["threshold"], SENSITIVITIES[arguments["sensitivity"]].odds
    if factor == 1.0:
        return float(chance)
    return float(min(max(factor * chance / (factor * chance + 1.0 - chance), 0.5), 1.0 - 1e-12))


def named(table: Floats) -> Columns:
    """The rows of a table of `COLUMNS`, by name and with their own types."""
    columns: Columns = dict(zip(COLUMNS, table, strict=True))
    for name in ("index", "change", "run_length"):
        columns[name] = columns[name].view(np.int64)
    return columns


class Core(Protocol):
    """A model for some arguments and a number of dimensions. It holds no state of its own.

    A state is one array that begins with a `STREAM` record. A method that returns a state may have
    made a new one. A series is (steps, dims), and its `times` are seconds since 1970, NaN or None.

    Attributes:
        step: The class of its steps.
    """

    step: Any

    def create(self) -> Floats:
        """A state that has seen nothing, less its hazards."""

    def set_hazards(self, state: Floats, hazard: float, after_reset: float) -> None: ...

    def kernel_for_one(self) -> Callable[..., tuple[Any, ...]]:
        """It takes a state's address and a number, and if there are reviews a time. It returns the
        fields of a step."""

    def run(
        self, state: Floats, addresses: StateAddresses, series: Floats, times: Floats | None
    ) -> tuple[Floats, Columns]:
        """The fields of the steps, and `settled`. Given addresses, it passes no review."""

    def next_review(self, state: Floats) -> int | None:
        """The index before which `review` must be called, if ever."""

    def review(self, state: Floats) -> Floats: ...

    def smooth(
        self, state: Floats, series: Floats, times: Floats | None, found: list[Brackets] | None
    ) -> Smoothed:
        """The brackets are added to `found`. The state is of no use afterwards."""

    def rewound(self, state: Floats, steps: int) -> Floats | None:
        """A state in which to take the latest steps again, or None if a fresh one will do."""

    def save(self, state: Floats) -> dict[str, Any]: ...

    def load(self, state: Floats, saved: dict[str, Any]) -> Floats: ...

    def component_sets(self, state: Floats) -> Iterable[Floats]: ...

    def open_starts(self, state: Floats) -> Collection[int]: ...
