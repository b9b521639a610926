"""Checks records' keys and times, and packs the records into `Rows`."""

import operator
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import repeat
from typing import Any

import numpy as np

from ... import clock
from .. import instants
from ..columns import NONE, UNREADABLE, Integers, Key, Rejection, Rows
from ..defaults import MAX_KEY_LENGTH
from ..emit.events import writable
from ..packed_times import PackedTimes
from ..records import CodedKeys, Record, RecordColumns
from ..settings import Settings
from .values import read_values

UNKNOWN = -1
"""In place of the slot of a key that has none."""

_TEXT = {str, type(None)}

Faults = dict[int, str]
"""The cause for each bad row. A row's first fault is the one that is reported."""


def as_columns(records: Sequence[Record]) -> tuple[RecordColumns, bool]:
    """The records as columns, and whether all the keys are text or None."""
    if isinstance(records, RecordColumns):
        return records, True
    keys = [record.key for record in records]
    columns = RecordColumns(
        [record.value for record in records],
        keys,
        [record.time for record in records],
        [record.line for record in records],
    )
    return columns, set(map(type, keys)) <= _TEXT


def validate(
    records: Sequence[Record], positions: Integers, numbers: Integers, known: Mapping[Key, int]
) -> tuple[Rows, Sequence[Key], list[Rejection]]:
    """The records with a usable key and time, and their keys. `known` gives the rows' slots."""
    columns, textual = as_columns(records)
    values, faults = read_values(columns.values), Faults()
    # A key that is not text may equal a known one and yet be spelt otherwise, as an enum is.
    keys = columns.keys if textual else [None if key is None else str(key) for key in columns.keys]
    coded = keys if isinstance(keys, CodedKeys) and len(keys.distinct) <= len(keys) else None
    sought = coded.distinct if coded else keys
    try:
        slots = np.fromiter(map(known.__getitem__, sought), np.int64, len(sought))
    except KeyError:
        slots = np.fromiter(map(known.get, sought, repeat(UNKNOWN)), np.int64, len(sought))
        keys = _check_keys(keys, set(sought).difference(known), faults)
    slots = slots[coded.codes] if coded else slots
    times = _pack_times(columns.times, faults)
    rows = Rows(slots, positions, numbers, _lines(columns.lines), values, times)
    return reject(rows, keys, faults)


def validate_for_shaping(
    rows: Rows, keys: Sequence[Key], settings: Settings
) -> tuple[Rows, Sequence[Key], list[Rejection]]:
    """Shaping must understand each value, and perhaps each time. Else the filters judge those."""
    faults = Faults()
    if (needing := settings.needs_times) or settings.join:
        rows.instants = instants.read(rows.times).counts
        for row in np.flatnonzero(rows.instants <= instants.UNREADABLE).tolist():
            if (time := rows.times[row]) is not None:
                faults[row] = instants.why_unreadable(time)
            elif needing:
                flag = needing.replace("_", "-")
                faults[row] = f"it has no time, which --{flag} needs; name the times with --time"
    if (given := rows.values.given) is not None:
        for row in np.flatnonzero(rows.values.widths == UNREADABLE).tolist():
            faults.setdefault(row, given[row].cause)
    return reject(rows, keys, faults)


def reject(
    rows: Rows, keys: Sequence[Key], faults: Faults
) -> tuple[Rows, Sequence[Key], list[Rejection]]:
    if not faults:
        return rows, keys, []
    rejections = [rows.rejection(row, keys[row], cause) for row, cause in faults.items()]
    kept = [key for row, key in enumerate(keys) if row not in faults]
    return rows.without(faults), kept, rejections


def _check_keys(keys: Sequence[Key], new: set[Key], faults: Faults) -> Sequence[Key]:
    """The keys, with None for each that could not be stored."""
    causes = {key: cause for key in new if (cause := _key_fault(key))}
    if not causes:
        return keys
    faults |= {row: causes[key] for row, key in enumerate(keys) if key in causes}
    return [None if key in causes else key for key in keys]


def _key_fault(key: Key) -> str | None:
    if key is not None and len(key) > MAX_KEY_LENGTH:
        return f"its key is over {MAX_KEY_LENGTH:,} characters long; check --key"
    if key is not None and not key.isascii() and writable(key) != key:
        return "its key is not valid Unicode"
    return None


def _pack_times(times: Sequence[Any], faults: Faults) -> PackedTimes:
    """A row with a fault gets no time."""
    if not faults:
        if isinstance(times, PackedTimes):
            return times
        if set(map(type, times)) <= _TEXT and (packed := PackedTimes.of(times)).unpackable is None:
            return packed
    texts: list[str | None] = [None] * len(times)
    for row, time in enumerate(times):
        try:
            texts[row] = None if row in faults else clock.iso(time)
        except (TypeError, ValueError) as error:
            faults[row] = str(error)
    return PackedTimes.of(texts)


def _lines(lines: Sequence[Any]) -> Integers:
    if isinstance(lines, range):
        return np.arange(lines.start, lines.stop, lines.step)
    with suppress(TypeError, ValueError, OverflowError):
        return np.array([NONE if line is None else line for line in lines], np.int64)
    return np.fromiter(map(_line, lines), np.int64, len(lines))


def _line(line: Any) -> int:
    with suppress(TypeError, OverflowError):
        return int(np.int64(operator.index(line)))
    return NONE
