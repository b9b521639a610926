"""Which columns hold the value, the key and the time."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import Any

from streamfilt.errors import StreamError
from streamfilt_connectors._cells.dates import CLOCK, is_date
from streamfilt_connectors._cells.names import fold, listing, matches, resolve
from streamfilt_connectors._cells.numbers import is_boolean, is_missing, is_number
from streamfilt_connectors._cells.quoting import show
from streamfilt_connectors._cells.times import TIME_NAMES, kind_of
from streamfilt_connectors._tables.table import CellTable, Options

_COUNTER_NAMES = ("t", "day", "month", "period")
_KEY_NAMES = ("key", "symbol", "sym", "ticker", "instrument", "host", "device", "sensor", "series")
_CLOCK_PARTS = ("hour", "minute", "second")
_TIME_WORD = re.compile(r"date|time|epoch|(?:^|[_ .])ts(?:$|_)|[_ ]at$")
_HHMMSS = re.compile(r"\d{6}")
_TIME_ROWS = 40
_RECENT_EPOCH = re.compile(r"[12]\d{9}(?:\d{3}){0,3}(?:\.\d+)?")


@dataclass(frozen=True)
class Columns:
    """Positions in a table's names. A time may be spread over several columns."""

    value: list[int]
    key: list[int]
    time: list[int]
    time_kind: str


def join_time(names: Sequence[str], *cells: object) -> object:
    """One cell from a time that is spread over the columns with these folded names."""
    if len(cells) == 1 or is_missing(cells[0]):
        return cells[0]
    words: list[str] = []
    clock: list[str] = []
    for name, cell in zip(names, cells, strict=True):
        if is_missing(cell):
            continue
        text = str(cell).strip()
        whole = text.removesuffix(".0")
        if whole.isdecimal() and (name,) == _CLOCK_PARTS[len(clock) : len(clock) + 1]:
            clock.append(whole.zfill(2))
        else:
            words.append(f"Q{whole}" if name == "quarter" and whole.isdecimal() else text)
    return " ".join([*words, ":".join([*clock, "00"][:3])] if clock else words)


def choose_columns(table: CellTable, options: Options, note: Callable[[str], None]) -> Columns:
    value = resolve(options.value, table.names, table.noun, "--value")
    key = resolve(options.key, table.names, table.noun, "--key")
    timeless = options.declines_time and not matches("none", table.names)
    time = [] if timeless else resolve(options.time, table.names, table.noun, "--time")
    if len(key) > 1:
        raise StreamError(f"--key takes one {table.noun}", setting="key")
    free = [i for i in range(len(table.names)) if i not in value + key + time]
    if time:
        kind = _time_kind(table, time, asked=True)
        if kind is None and len(table.sample) > 1:
            raise StreamError(
                f"{_label(table, time)} holds no dates or times, but such as "
                f"{show(_cells(table, time)[0])}",
                "check --time",
                setting="time",
            )
    elif timeless:
        kind = None
    else:
        time, kind = _find_time(table, free, note)
    if kind == "serial":
        note(f"{_label(table, time)} was read as spreadsheet day numbers")
    if not value:
        value = [_find_value(table, [i for i in free if i not in time])]
        if len(table.names) > 1 or table.names[0] not in ("1", "value"):
            note(f"values are from {_label(table, value)}; --value picks another")
    for column in value:
        cells = _cells(table, [column])
        readable = (_holds(cell, test) for cell in cells for test in (is_number, is_boolean))
        if len(cells) > 1 and not (any(readable) or any(map(is_missing, cells))):
            raise StreamError(
                f"{_label(table, [column])} holds no numbers, but such as {show(cells[0])}",
                "check --value",
                setting="value",
            )
    if time and not key and (found := _find_key(table, time, free)) is not None:
        note(
            f"times repeat, once for each entry of {_label(table, [found])}; "
            "if those are separate series, pass it as --key"
        )
    elif not key and (found := _named_key(table, free)) is not None:
        note(
            f"{_label(table, [found])} has several entries, which are read as one series; "
            "if they are separate, pass it as --key"
        )
    return Columns(value, key, time, kind or "general")


def _find_key(table: CellTable, time: Sequence[int], free: Sequence[int]) -> int | None:
    """A column of a few labels that tells apart the rows that share a time."""
    times = list(map(str, _cells(table, time)))
    if 3 * len(set(times)) > 2 * len(times):
        return None
    for column in free:
        labels = _cells(table, [column])
        if all(isinstance(label, str) and not is_number(label) for label in labels):
            distinct = len(set(zip(times, labels, strict=True))) == len(times)
            if distinct and 2 * len(set(labels)) <= len(labels):
                return column
    return None


def _named_key(table: CellTable, free: Sequence[int]) -> int | None:
    """A column that is named as keys are, and whose entries differ."""
    named = (i for i in free if fold(table.names[i]) in _KEY_NAMES)
    varied = (i for i in named if len(set(map(str, _cells(table, [i])))) > 1)
    return next((i for i in varied if not any(map(is_number, _cells(table, [i])))), None)


def _label(table: CellTable, columns: Sequence[int]) -> str:
    names = [table.names[i] or str(i + 1) for i in columns]
    return f"{table.noun} " + " + ".join(name if name.isdecimal() else show(name) for name in names)


def _cells(table: CellTable, columns: Sequence[int]) -> list[Any]:
    names = [fold(table.names[i]) for i in columns]
    return [join_time(names, *(row[i] for i in columns)) for row in table.sample]


def _holds(cell: object, test: Callable[[object], bool]) -> bool:
    return any(map(test, cell)) if isinstance(cell, list) else test(cell)


def _find_value(table: CellTable, free: Sequence[int]) -> int:
    numeric, boolean = [], []
    for column in free:
        cells = _cells(table, [column])
        present = [cell for cell in cells if not is_missing(cell)]
        if present:
            fits = 2 * sum(_holds(cell, is_number) for cell in present) >= len(present)
        else:  # Numbers may yet come, unless this is the empty column after a last separator.
            fits = any(cells) or (len(cells) == 1 and not table.names[column].isdecimal())
        if fits:
            numeric.append(column)
        elif 2 * sum(_holds(cell, is_boolean) for cell in present) > len(present):
            boolean.append(column)
    if boolean and not any(table.names[i] for i in numeric):
        numeric = boolean
    # An unnamed column beside named ones is a row number.
    counters = ("", *TIME_NAMES, *_COUNTER_NAMES)
    numeric = [i for i in numeric if fold(table.names[i]) not in counters] or numeric
    if len(numeric) == 1:
        return numeric[0]
    if len(free) == 1 and len(table.sample) == 1:
        return free[0]  # A pipe whose first row is bad.
    if numeric:
        choices = listing([table.names[i] for i in numeric])
        raise StreamError(
            f"several {table.noun}s hold numbers",
            f"pass --value with one of {choices}{table.hint}",
            setting="value",
        )
    raise StreamError(
        f"no {table.noun} of numbers among {listing(table.names)}",
        "pass --value to name one",
        setting="value",
    )


def _time_kind(table: CellTable, columns: Sequence[int], *, asked: bool) -> str | None:
    """A bare number is a time only as far as its column's name suggests."""
    name = table.names[columns[0]].casefold().strip("<>")
    cells = _cells(table, columns)[:_TIME_ROWS]
    present = [str(cell).strip() for cell in cells if not is_missing(cell)]
    dated = "date" in name or name == "datum"
    if asked or fold(name) in TIME_NAMES or name.endswith("date"):
        yearly = asked or dated or name == "year" or all("15" < text < "21" for text in present)
        kinds = ["year"] * yearly + ["compact"] + ["serial"] * dated + ["general"]
        return kind_of(cells, kinds) if present else "year" if name == "year" else "general"
    first_of_several = name == "1" and len(table.names) > 1
    suggestive = first_of_several or name == "t" or _TIME_WORD.search(name)
    if suggestive and present and all(map(_RECENT_EPOCH.fullmatch, present)):
        return kind_of(cells, ["compact", "general"])
    return "general" if present and 2 * sum(map(is_date, present)) > len(present) else None


def _clock_columns(
    table: CellTable, date: list[int], named: dict[str, int], note: Callable[[str], None]
) -> list[int]:
    """The columns `hour`, `minute` and `second`, if they complete a date."""
    clock = [named[part] for part in takewhile(named.__contains__, _CLOCK_PARTS)]
    days = [str(cell) for cell in _cells(table, date)]
    if not clock or any(found[0].strip("0:.Z ") for day in days if (found := CLOCK.search(day))):
        return []
    # Hours that run from 1 to 24 may name their starts or their ends.
    hours = [str(cell).strip().removesuffix(".0") for cell in _cells(table, clock[:1])]
    if "24" not in hours and _time_kind(table, date + clock, asked=True):
        return clock
    note(
        f"{_label(table, clock[:1])} is left out of the times; "
        "it needs hours from 0 to 23, beside a plain date"
    )
    return []


def _find_time(
    table: CellTable, free: Sequence[int], note: Callable[[str], None]
) -> tuple[list[int], str | None]:
    named = {fold(table.names[i]): i for i in reversed(free)}
    evident = [named[name] for name in TIME_NAMES if name in named]
    # A year alone says less than any full date, and an empty column less than that.
    ranked = sorted(
        dict.fromkeys([*evident, *free]),
        key=lambda i: (all(map(is_missing, _cells(table, [i]))), i == named.get("year")),
    )
    for column in ranked:
        if not (kind := _time_kind(table, [column], asked=False)):
            continue
        time = [column]
        if column == named.get("year") and "month" in named:
            time += [named[part] for part in ("month", "day") if part in named]
        elif column == named.get("year") and "quarter" in named:
            time.append(named["quarter"])
        clocks = [i for i in (named.get("time"), column + 1) if i in free and i is not None]
        for clock in clocks:
            cells = [str(cell).strip() for cell in _cells(table, [clock])]
            shape = _HHMMSS if kind == "compact" and clock == named.get("time") else CLOCK
            fitting = sum(bool(shape.fullmatch(cell) or CLOCK.fullmatch(cell)) for cell in cells)
            if 2 * fitting > len(cells):
                time.append(clock)
                break
        else:
            time += _clock_columns(table, time, named, note)
        if len(time) > 1 and (joined := _time_kind(table, time, asked=True)):
            kind = joined
        else:
            time = [column]
        note(f"times are from {_label(table, time)}; --time picks another")
        return time, kind
    if evident:
        note(
            f"{_label(table, evident[:1])} was not understood as dates or times (it holds "
            f"{show(_cells(table, evident[:1])[0])}), so events have no time"
        )
    return [], None
