"""The entry point that runs a state-space filter, and the tape that it can write."""

import functools
from collections.abc import Callable
from types import ModuleType

from .. import brackets
from ..addresses import StateAddresses, state_for
from ..compile import entry
from ..memory import Floats, Struct, address, view
from .layout import HEAD, components_of


@functools.cache
def runner(kind: ModuleType) -> Callable[..., None]:
    """`kind` is `switching` or `shared`."""

    @entry(f"the {kind.NAME} filter")
    def run(state: Floats, state_addresses: StateAddresses, ys: Floats, out: Floats) -> None:
        """ys is (steps, dims + extra), and out (steps, columns)."""
        for t in range(len(ys)):
            head = view(state_for(state_addresses, t, state), HEAD)
            row, columns = address(ys, t * ys.shape[1]), address(out, t * out.shape[1])
            kind.step(head, row, ys.shape[1] - head.dims, columns)

    return run


@functools.cache
def recorder(kind: ModuleType) -> Callable[..., None]:
    @entry(f"the {kind.NAME} smoother")
    def record(
        state: Floats,
        ys: Floats,
        out: Floats,
        marks: Struct,
        weights: Floats,
        rows: Floats,
        maps: Floats,
        beliefs: Floats,
    ) -> None:
        """Filter ys onto a tape, whose arrays all run over steps first.

        marks is (regimes), weights (regimes, slots), rows (regimes, 1 + the model's rows, slots),
        maps all the transitions and then all the emissions, and beliefs the shared filter's.
        """
        head, slots = view(address(state, 0), HEAD), weights.shape[2]
        for t in range(len(ys)):
            kind.step(head, address(ys, t * ys.shape[1]), ys.shape[1] - head.dims, address(out, 0))
            for regime in range(head.regimes):
                components, place = components_of(head, regime), t * head.regimes + regime
                brackets.record(components, marks[t, regime], address(weights, place * slots))
                brackets.record_statistics(
                    components, address(rows, place * rows.shape[2] * slots), slots
                )
            for k in range(maps.shape[1]):
                maps[t, k] = state[head.transitions + k]
            for k in range(beliefs.shape[1]):
                beliefs[t, k] = state[head.kalman + k]

    return record
