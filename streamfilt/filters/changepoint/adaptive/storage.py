"""A column in a snapshot, and one from a snapshot of format version 1."""

from typing import Any

import numpy as np

from ....kernels import components
from ....kernels.adaptive import counts
from ....kernels.adaptive import line_components as lines
from ....kernels.adaptive.state import FIRSTS, HEADER
from ....kernels.densities import COUNT, SUM, gamma_ratio
from ....kernels.memory import Floats
from ...snapshots import load_components, load_floats, save_components, save_floats
from .column import NO_TABLES, Column

_LEFT_OUT = {
    "stream": set(HEADER["stream"].names or ()) - {"index", "seen", "gap"},
    "alarm": {"threshold"},
    "season": {"bins", "tables_at", "cursor", "held"},
    "record": {"margin"},
}
"""What the arguments or the layout give."""

_RECORDS = ("stream", "alarm", "noise", "season", "review", "peaks", "segment", "record")
_TABLES = ("places", "surprises")


def save(column: Column) -> dict[str, Any]:
    saved: dict[str, Any] = {}
    for part in _RECORDS:
        fields, left_out = (
            zip(column[part].dtype.names, column[part].item(), strict=True),
            _LEFT_OUT.get(part, ()),
        )
        saved[part] = {name: value for name, value in fields if name not in left_out}
    for part in _TABLES:
        saved[part] = {name: column[part][name].tolist() for name in column[part].dtype.names}
    saved["count"], saved["components"] = save_components(column.components)
    arrays = {
        "times": column["times"],
        "firsts": column["firsts"][:FIRSTS],
        "fresh": column.fresh,
        "tables": column.tables,
        "history": column.history(),
    }
    return saved | {name: save_floats(array) for name, array in arrays.items()}


def load(column: Column, saved: dict[str, Any]) -> None:
    """Into a fresh column."""
    for part in _RECORDS + _TABLES:
        target, left_out = column[part], _LEFT_OUT.get(part, ())
        for name in target.dtype.names:
            if name not in left_out:
                target[name] = saved[part][name]
    load_floats(column["times"], saved["times"])
    load_floats(column["firsts"][:FIRSTS], saved["firsts"])
    load_floats(column.fresh, saved["fresh"])
    tables, history = (np.frombuffer(saved[name], "<f8") for name in ("tables", "history"))
    capacity, period = saved["season"]["capacity"], saved["season"]["period"]
    bins = np.ceil(period) + 1 if period else 0
    if len(tables) != 2 * bins or not max(len(history), 1) <= capacity <= 10**6:
        raise ValueError("the season does not fit its tables")
    column.resize(tables.reshape(2, -1), history, capacity)
    column.choose_rows()
    load_components(column.components, saved["count"], saved["components"])


def migrate(column: Column, saved: dict[str, Any], dim: int, dims: int) -> None:
    """Into a fresh column, its part of the state of version 1.

    There, all columns shared their components, and there was no season. So each column takes the
    weights, its own rows and its own noise, and begins to look for a season now.
    """
    for name in ("index", "seen", "gap"):
        (column["stream"][name],) = saved["stream"][name]
    for name in ("probability", "since", "earliest", "certain_at", "candidate"):
        (column["alarm"][name],) = saved["alarm"][name]
    noise, scales = column["noise"], saved["scales"]
    for name in scales.keys() & set(noise.dtype.names) - {"spread", "offset"}:
        noise[name] = scales[name][dim]
    noise["spread"], noise["usual"] = noise["noise"], max(noise["variance"], noise["tick"])
    # The first values were not kept, so they cannot be gone over again.
    noise["seen"] = FIRSTS if noise["seen"] else 0
    index = column.index
    column["review"]["due"], column["review"]["last"] = index + FIRSTS, index
    column["season"]["slot"] = column["review"]["last_slot"] = index
    column.resize(NO_TABLES, np.zeros(0), FIRSTS)
    if not saved["count"]:
        return
    old = np.frombuffer(saved["components"], "<f8").reshape(-1, saved["count"])
    own = np.split(old[2:], dims)[dim]
    rows = _lines(own) if column.model.HAS_GAIN else own[[COUNT, SUM, COUNT]]
    components.write(column.components, np.vstack([old[:2], rows]))
    likeliest, segment = rows[:, old[0].argmax()], column["segment"]
    if column.model.HAS_GAIN:
        segment["level"], segment["slope"] = likeliest[[lines.LEVEL, lines.SLOPE]]
        segment["variance"] = max(noise["variance"], noise["floor"], 1e-200)
    else:
        segment["level"] = (counts.SHAPE + likeliest[SUM]) / max(likeliest[COUNT], 1.0)
        segment["variance"], segment["rate"] = segment["level"], segment["level"]
        segment["excess"] = noise["noise"] / segment["level"]
    # If a change is being weighed, this is what it is measured from.
    before = rows[:, np.where(old[1] <= column["alarm"]["since"], old[0], -1.0).argmax()]
    places = column["places"]
    places["level"] = (
        before[lines.LEVEL] if column.model.HAS_GAIN else before[SUM] / max(before[COUNT], 1.0)
    )
    places["deviation"] = places["bare_deviation"] = np.sqrt(segment["variance"])


def _lines(old: Floats) -> Floats:
    """Version 1 had the line at the coming step, and never forgot its noise."""
    rows = np.vstack([old, np.zeros((lines.PLAIN_ROWS - len(old), old.shape[1]))])
    rows[lines.LEVEL] -= old[lines.SLOPE]
    rows[lines.CROSS_VAR] -= old[lines.SLOPE_VAR]
    rows[lines.LEVEL_VAR] -= 2.0 * rows[lines.CROSS_VAR] + old[lines.SLOPE_VAR]
    rows[lines.LEVEL_VAR] = rows[lines.LEVEL_VAR].clip(0.0)
    rows[COUNT] = old[COUNT].clip(max=lines.LONGEST_COUNT)
    rows[lines.SCATTER] *= rows[COUNT] / old[COUNT].clip(1.0)
    rows[lines.RATIO] = [gamma_ratio(lines.SHAPE + count / 2) for count in rows[COUNT]]
    rows[lines.TILT], rows[lines.TILT_ODDS] = 1.0, 1.0
    return rows
