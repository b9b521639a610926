"""Where a CSV table starts, what separates its cells and what its columns are called."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import chain, islice

from streamfilt.errors import StreamError
from streamfilt_connectors._cells.dates import is_date
from streamfilt_connectors._cells.names import fold, matches, split_names
from streamfilt_connectors._cells.numbers import is_boolean, is_missing, is_number
from streamfilt_connectors._cells.quoting import MAX_LINE, show
from streamfilt_connectors._cells.times import TIME_NAMES
from streamfilt_connectors._files.lines import Lines
from streamfilt_connectors._tables.table import SAMPLE_ROWS, NoRows, Options

UNSPLIT = "\x1f"
"""The delimiter of a single column whose numbers hold commas."""

_DELIMITERS = ("\t", ";", "|", ",", " ")
"""Best first: commas and spaces also occur inside numbers and dates."""
_MAX_PREAMBLE = 1000
_PIPE_PATIENCE = 5
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    """The shape of a table.

    Attributes:
        delimiter: A space stands for any run of white space.
        header: The columns' names, if they have any.
        width: The number of cells in a row.
        top: The line of the header or, without one, of the first row.
        start: The first line after the header.
        sample: The opening rows.
    """

    delimiter: str
    header: list[str] | None
    width: int
    top: int
    start: int
    sample: list[list[str]]


@dataclass(frozen=True)
class _Row:
    line: int
    cells: list[str]
    is_data: bool

    @property
    def filled(self) -> int:
        return sum(map(bool, self.cells))

    @property
    def booleans(self) -> list[int]:
        return [i for i, cell in enumerate(self.cells) if is_boolean(cell)]

    @property
    def names_time(self) -> bool:
        return any(fold(cell) in TIME_NAMES for cell in self.cells)


def split_cells(text: str, delimiter: str, *, strict: bool) -> list[str]:
    if delimiter == " ":
        text = text.strip().replace("\t", " ")
    if '"' not in text:
        return text.split(None if delimiter == " " else delimiter)
    if delimiter != " ":  # Strict parsing refuses the spaces that align a closing quote.
        text = re.sub(rf'" +(?={re.escape(delimiter)}|$)', '"', text)
    return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True, strict=strict))


def fit(cells: list[str], header: Sequence[str] | None, width: int) -> list[str] | None:
    """The cells at the table's width, if only a last separator makes them differ from it."""
    if len(cells) >= width:
        return None if "".join(cells[width:]).strip() else cells[:width]
    if header and not any(header[len(cells) :]):
        return cells + [""] * (width - len(cells))
    return None


def is_datum(cell: str) -> bool:
    """Whether the cell would be out of place in a header."""
    return is_number(cell) or is_date(cell) or (cell not in ("", "-") and is_missing(cell))


def find_layout(lines: Lines, options: Options, note: Callable[[str], None]) -> Layout:
    """Judge a file by its opening rows, and a pipe as soon as it has shown one row."""
    delimiters: Sequence[str] = [options.delimiter] if options.delimiter else _DELIMITERS
    opening: list[tuple[int, str]] = []
    row_of = cache(_row)
    layout, seen = None, 0
    for number, text in islice(lines.peek(), _MAX_PREAMBLE):
        if not opening and (declared := _SEPARATOR_LINE.fullmatch(text)):
            delimiters = [options.delimiter or declared[1]]
        elif len(text) <= MAX_LINE and not text.startswith("```"):
            opening.append((number, text))
            rows = (row_of(number, text, mark) for mark in (UNSPLIT, *delimiters))
            if not any(row.is_data or row.booleans for row in rows):
                continue
            seen += 1
            if not lines.seekable:
                layout = _judge(opening, delimiters, row_of, options, final=seen >= _PIPE_PATIENCE)
            if layout or seen >= SAMPLE_ROWS:
                break
    layout = layout or _judge(opening, delimiters, row_of, options, final=True)
    if not layout:
        if len(opening) < 2:
            below = f" below {show(opening[0][1])}" if opening else ""
            raise NoRows(f"it has no rows of numbers{below}")
        raise (NoRows if len(opening) < SAMPLE_ROWS else StreamError)(
            f"found no rows of numbers (it starts {show(opening[0][1])}); "
            "check --delimiter and --format"
        )
    if skipped := sum(number < layout.top for number, _ in opening):
        note(f"the table starts at line {layout.top}; skipped {skipped} line(s) above it")
    return layout


def _row(line: int, text: str, delimiter: str) -> _Row:
    try:
        cells = [cell.strip() for cell in split_cells(text, delimiter, strict=False)]
    except csv.Error:
        cells = [text]
    # Headers can hold numbers: years after a date column, or pandas' 0, 1, 2 after its index.
    numbered = cells == ["", *map(str, range(len(cells) - 1))]
    heading = numbered or fold(cells[0]) in TIME_NAMES or text.startswith(("# ", "//"))
    return _Row(line, cells, not heading and any(map(is_datum, cells)))


def _judge(
    opening: Sequence[tuple[int, str]],
    delimiters: Sequence[str],
    row_of: Callable[[int, str, str], _Row],
    options: Options,
    *,
    final: bool,
) -> Layout | None:
    """The best reading of the opening lines. Unless `final`, None asks for another line."""
    readings = {}
    for delimiter in (UNSPLIT, *delimiters):
        rows = [row_of(number, text, delimiter) for number, text in opening]
        layout = _arrange(_with_booleans([row for row in rows if row.filled]), delimiter, options)
        if layout and (layout.width > 1 or delimiter == UNSPLIT):
            readings[delimiter] = layout
    single = readings.pop(UNSPLIT, None)
    names = split_names(options.value, [])
    by_number = bool(names) and all(map(str.isdecimal, names))

    # Words are not always cells: "Prices for 2024" is a title and "close price" one name.
    if (spaced := readings.get(" ")) and len(delimiters) > 1:
        wordy = not spaced.header and not all(map(is_datum, chain(*spaced.sample)))
        if not spaced.sample or (wordy and not final and not by_number):
            del readings[" "]

    most = max((len(layout.sample) for layout in readings.values()), default=0)
    close = [layout for layout in readings.values() if 2 * len(layout.sample) >= most]
    best = max(close, key=lambda one: _merit(one, options), default=None)

    # "1,5" is two cells, unless a lone name, --decimal or rows with no comma say it is one.
    if single and single.sample and len(single.sample) >= most:
        tells = single.header or options.decimal == "," or len(single.sample) > 1.1 * most
        if not best or (tells and not best.header and not (by_number and single.header)):
            commas = sum("," in row[0] for row in single.sample)
            stray = commas < min(2, len(single.sample)) and not options.decimal
            best = replace(single, delimiter=options.delimiter or ("," if stray else UNSPLIT))

    if final or not best:
        return best
    # Export details look like rows, so the header that names the value may be still to come.
    headed = best.header and (best.header[-1] or _names_value(best.header, options))
    return best if best.sample and (headed or by_number or not names) else None


def _with_booleans(rows: list[_Row]) -> list[_Row]:
    """Count rows of TRUE and FALSE as data. Their neighbours tell them from a header."""
    marked = list(rows)
    for i, row in enumerate(rows):
        if row.is_data or not row.booleans:
            continue
        above, below = (
            [other.cells for other in beside if len(other.cells) == len(row.cells)]
            for beside in (rows[:i][-1:], rows[i + 1 : i + 2])
        )
        if not any(is_number(cells[column]) for cells in below for column in row.booleans):
            marked[i] = replace(
                row, is_data=bool(above or below or len(row.booleans) == row.filled)
            )
    return marked


def _merit(layout: Layout, options: Options) -> tuple[bool, bool, bool]:
    header = layout.header or []
    return _names_value(header, options), layout.delimiter != " ", bool(header)


def _names_value(cells: Sequence[str], options: Options) -> bool:
    wanted = split_names(options.value, cells)
    return any(matches(name, cells) for name in wanted if not name.isdecimal())


def _arrange(rows: list[_Row], delimiter: str, options: Options) -> Layout | None:
    if rows and options.declines_time:
        # In a first row of words, "none" is the column asked for and not a missing value.
        others = [cell for cell in rows[0].cells if fold(cell) != "none"]
        if others and not any(map(is_datum, others)):
            rows = [replace(rows[0], is_data=False), *rows[1:]]
    data = [row for row in rows if row.is_data]
    if not data:
        return None
    width = Counter(len(row.cells) for row in data).most_common(1)[0][0]
    data = [row for row in data if len(row.cells) == width]
    # Export details ("Rows,20,,") are padded to the table's width but are emptier than its rows.
    usual = Counter(row.filled for row in data).most_common(1)[0][0]
    first = next(row for row in data if row.filled >= usual or is_datum(row.cells[0]))
    above = [row for row in rows if row.line < first.line and not row.is_data]
    # A header with a number among its names passes for the first row, unless it is asked for.
    leading = [*above, first] if first is not data[-1] else above
    named = [row for row in leading if _names_value(row.cells, options)]
    headers = named or [row for row in above if len(row.cells) == width or row.filled > 1]
    if not headers:
        top = next(row.line for row in rows if row.is_data)
        return Layout(delimiter, None, width, top, top, [row.cells for row in data])
    head = max(headers, key=lambda row: (len(row.cells) == width, row.filled, row.names_time))
    header, start = _full_header(head, [row for row in rows if row.line > head.line], delimiter)
    body = (
        fit(row.cells, header, len(header)) for row in rows if row.line >= start and row.is_data
    )
    return Layout(delimiter, header, len(header), head.line, start, list(filter(None, body)))


def _full_header(head: _Row, below: Sequence[_Row], delimiter: str) -> tuple[list[str], int]:
    """The names, and the line after them. yfinance and pandas spread them over several rows."""
    header, last = list(head.cells), head.line
    if header[0] == "#" and delimiter == " ":
        del header[0]
    elif header[0].startswith("# "):
        header[0] = header[0][2:]
    for row in below:
        if len(row.cells) != len(header):
            break
        if {head.cells[0], row.cells[0]} == {"Price", "Ticker"}:
            if len(set(row.cells[1:])) > 1:
                header = [f"{a} {b}" for a, b in zip(header, row.cells, strict=True)]
        elif len(header) > 1 and row.filled == 1 and fold(row.cells[0]) in TIME_NAMES:
            header[0] = row.cells[0]
        else:
            break
        last = row.line
    return header, last + 1
