"""Holds records for `lateness` to put them in order, and finds those that are late all the same."""

from typing import Any

import numpy as np

from ... import clock
from ...kernels.compile import entry, inner
from ..columns import NONE, Integers, optional, or_none, with_room
from ..defaults import MAX_HELD
from ..settings import Settings
from .pool import CLOSE, ID, NO_ID, POSITION, SLOT, Pool, put_tick, ticks_like

_STATE = np.dtype([(name, "i8") for name in ("newest", "passed", "root", "held", "arrivals")])
"""`newest` is the latest instant that has arrived, and `passed` the latest that has left. `held`
records wait in a skew heap, by instant and then by arrival."""

_NODE = np.dtype([(name, "i8") for name in ("left", "right", "arrival", "waits")])
_FRESH = np.array((NONE, NONE, NO_ID, 0, 0), _STATE)


class Reorder:
    def __init__(self, settings: Settings, pool: Pool) -> None:
        self._settings, self._pool, self._held = settings, pool, 0
        self._states, self._nodes = np.zeros(0, _STATE), np.zeros(0, _NODE)

    def open(self, slot: int, saved: Any, vectors: bool) -> None:
        self._states = with_room(self._states, slot + 1, _FRESH)
        self._states[slot] = _FRESH
        if not saved:
            return
        ticks = sorted(saved["held"], key=lambda tick: tick[:2])
        ids = self._pool.load(ticks, vectors)
        self._nodes = with_room(self._nodes, len(self._pool))
        lefts = [*ids.tolist(), NO_ID]  # a sorted chain is a heap
        for arrival, record in enumerate(lefts[:-1]):
            self._nodes[record] = lefts[arrival + 1], NO_ID, arrival, True
        newest, passed = or_none(saved["newest"]), or_none(saved["passed"])
        self._states[slot] = newest, passed, lefts[0], len(ids), len(ids)
        self._held += len(ids)

    def save(self, slot: int) -> dict[str, Any]:
        newest, passed, root, *_ = self._states[slot].tolist()
        ids = [root] if root != NO_ID else []
        for record in ids:  # the list grows as it is walked
            ids += (child for child in self._nodes[record].tolist()[:2] if child != NO_ID)
        held = sorted(map(self._pool.save, ids), key=lambda tick: tick[:2])
        return {"held": held, "newest": optional(newest), "passed": optional(passed)}

    def in_use(self) -> Integers:
        return np.flatnonzero(self._nodes["waits"])

    def apply(self, ticks: Integers) -> tuple[Integers, Integers, Integers]:
        """The ticks that go on, those that are late, and by how much."""
        settings = self._settings
        self._nodes = with_room(self._nodes, len(self._pool))
        passed, late = ticks_like(ticks, self._held), ticks_like(ticks, 0)
        behind = np.empty(len(ticks), np.int64)
        rules = settings.lateness, settings.bar or 1, settings.late == "reject", MAX_HELD
        count, lates = _reorder(
            self._states, self._nodes, self._pool.instants, rules, ticks, passed, late, behind
        )
        self._held += len(ticks) - count - lates
        return passed[:count], late[:lates], behind[:lates]

    def cause(self, behind: int) -> str:
        what = "open bar" if self._settings.bar else "latest observation"
        return (
            f"it is late, by {clock.spell_duration(behind)} before the {what} of its series; "
            "wait longer with --lateness, or pass --late keep"
        )


@inner
def _merge(nodes: Any, instants: Integers, one: int, other: int) -> int:
    """The root of the heap that two heaps make."""
    root = parent = NO_ID
    while one != NO_ID or other != NO_ID:
        if one == NO_ID or (
            other != NO_ID
            and (instants[other], nodes[other].arrival) < (instants[one], nodes[one].arrival)
        ):
            one, other = other, one
        if parent == NO_ID:
            root = one
        else:
            nodes[parent].left = one
        if other == NO_ID:
            break
        parent, one = one, nodes[one].right
        nodes[parent].right = nodes[parent].left
    return root


@entry("the reordering of records", nogil=False)
def _reorder(
    states: Any,
    nodes: Any,
    instants: Integers,
    rules: tuple[int, int, bool, int],
    ticks: Integers,
    passed: Integers,
    late: Integers,
    behind: Integers,
) -> tuple[int, int]:
    lateness, bar, rejects, most_held = rules
    count = lates = 0
    for tick in range(len(ticks)):
        record, slot, position = ticks[tick, ID], ticks[tick, SLOT], ticks[tick, POSITION]
        state, instant = states[slot], NONE if record == CLOSE else instants[record]
        if rejects and NONE < instant < state.passed:
            behind[lates] = state.passed - state.passed % bar - instant
            if behind[lates] > 0:
                lates = put_tick(late, lates, record, slot, position)
                continue
        waits = lateness > 0 and instant != NONE
        if waits:
            node = nodes[record]
            node.left, node.right, node.arrival, node.waits = NO_ID, NO_ID, state.arrivals, True
            state.root = _merge(nodes, instants, state.root, record)
            state.held, state.arrivals = state.held + 1, state.arrivals + 1
            state.newest = max(state.newest, instant)
        while state.held and (
            record == CLOSE
            or (
                waits
                and (instants[state.root] <= state.newest - lateness or state.held > most_held)
            )
        ):
            first, node = state.root, nodes[state.root]
            state.root, node.waits = _merge(nodes, instants, node.left, node.right), False
            state.held, state.passed = state.held - 1, max(state.passed, instants[first])
            count = put_tick(passed, count, first, slot, position)
        if not waits:
            state.passed = max(state.passed, instant)
            count = put_tick(passed, count, record, slot, position)
    return count, lates
