"""Python's view of the detectors in a state; `kernels.anomaly.state` has the layout."""

from typing import Any

from ...kernels.anomaly.state import (
    DETECTOR,
    DETECTOR_LENGTH,
    DETECTORS_AT,
    FORMER_LIMIT,
    GROUP,
    LIMIT,
    ONSET,
    ROWS,
    ROWS_AT,
    STATISTICS,
)
from ...kernels.lanes import WIDTH
from ...kernels.memory import Floats, allocate, peek, records
from ..snapshots import load_fields, load_floats, save_fields, save_floats

_STORED = ("index", "last_alarm")


def model_at(dims: int) -> int:
    """Where the adaptive model's state begins."""
    return DETECTORS_AT + dims * DETECTOR_LENGTH


def joined(head: Floats, model: Floats) -> Floats:
    state = allocate(len(head) + len(model))
    state[: len(head)], state[len(head) :] = head, model
    return state


def _each(state: Floats) -> list[tuple[Any, Floats]]:
    """Each detector's record, and its rows."""
    parts = state[DETECTORS_AT : model_at(peek(state, 0, GROUP, "dims"))]
    return [
        (records(part, 0, DETECTOR), part[ROWS_AT:].reshape(ROWS, WIDTH))
        for part in parts.reshape(-1, DETECTOR_LENGTH)
    ]


def create(dims: int, deviations: float, margin: float) -> Floats:
    """All of a fresh state that comes before the model's."""
    head = allocate(model_at(dims))
    group = records(head, 0, GROUP)
    group["dims"], group["deviations"], group["margin"] = dims, deviations, margin
    for _, rows in _each(head):
        rows[[LIMIT, FORMER_LIMIT], STATISTICS:] = 1.0  # the spare lanes are divided by these
    return head


def save(state: Floats) -> dict[str, Any]:
    detectors = [
        save_fields(record) | {"rows": save_floats(rows[:, :STATISTICS])}
        for record, rows in _each(state)
    ]
    return save_fields(records(state, 0, GROUP), _STORED) | {"detectors": detectors}


def load(state: Floats, saved: dict[str, Any]) -> None:
    load_fields(records(state, 0, GROUP), saved, _STORED)
    for (record, rows), one in zip(_each(state), saved["detectors"], strict=True):
        load_fields(record, one)
        load_floats(rows[:, :STATISTICS], one["rows"])


def open_starts(state: Floats) -> set[int]:
    starts = {peek(state, 0, GROUP, "last_alarm") + 1}
    return starts.union(*(map(int, rows[ONSET, :STATISTICS]) for _, rows in _each(state)))
