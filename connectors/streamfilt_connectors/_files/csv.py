"""Lines of CSV into cells."""

import csv
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, repeat

from streamfilt.errors import StreamError
from streamfilt_connectors._cells.dates import SHEET_ERROR, is_date
from streamfilt_connectors._cells.names import fold
from streamfilt_connectors._cells.numbers import is_number
from streamfilt_connectors._cells.quoting import MAX_LINE, TOO_LONG, show
from streamfilt_connectors._files.layout import Layout, fit, is_datum, split_cells
from streamfilt_connectors._files.lines import Chunk
from streamfilt_connectors._tables.table import Block

MAX_CELL_LINES = 100

_UNCLOSED = "a quote is not closed"
_DOTTED_DATE = re.compile(r"\d\d?\.\d\d?\.\d{4}")
_SUMMARY = re.compile(
    r"\s*(?:(?:grand |sub-? ?)?totals?|sum|average|avg|mean|median|count|(?:min|max)(?:imum)?"
    r"|std?\.? ?(?:dev)?)\W*(?:\(.*\)\s*)?",
    re.IGNORECASE,
)

_Row = tuple[int, str, list[str] | str]
"""A line number, the text, and its cells or what is wrong with it."""


class CsvTable:
    """A `CellTable` of delimited text."""

    noun = "column"

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._padding = f" \t{layout.delimiter}"
        self._content = bytes(set(range(256)) - set(f'{layout.delimiter}"\n'.encode()))
        self.names = layout.header or [str(i + 1) for i in range(layout.width)]
        self.sample = layout.sample
        first = layout.sample[0] if layout.sample else []
        # Where the comma is the decimal mark, spreadsheets write semicolons and 31.01.2024.
        dotted = layout.delimiter != "," and any(map(_DOTTED_DATE.match, first))
        self.usual_decimal = None if dotted or layout.delimiter == ";" else "."
        joined = [layout.delimiter.join(row) for row in layout.sample]
        one_number = not layout.header and all(map(is_number, joined))
        self.hint = "; if each line is one number, pass --delimiter ';'" if one_number else ""
        self._under_data = bool(first) and is_datum(first[0])
        self._dates = next((i for i, cell in enumerate(first) if is_date(cell)), None)

    def blocks(
        self, chunks: Iterable[Chunk], needed: Sequence[int], optional: Sequence[int]
    ) -> Iterator[Block]:
        wanted = [*needed, *optional]
        check = partial(self._check_heading, needed)
        quoted: list[tuple[int, str]] = []
        for whole in chunks:
            chunk = whole.since(self._layout.start)
            if not quoted and (plain := self._bare(chunk) or self._plain(chunk.lines)):
                columns = {i: plain[i :: self._layout.width] for i in wanted}
                numbers = range(chunk.first, chunk.last + 1)
                yield Block(numbers, chunk.line, dict(columns), check=check)
                continue
            queue = deque(enumerate(chunk.lines, chunk.first))
            if rows := list(self._rows(queue, quoted, ended=False)):
                yield _block(rows, wanted, check)
        if quoted:
            yield _block(list(self._rows(deque(), quoted, ended=True)), wanted, check)

    def _check_heading(self, needed: Sequence[int], text: str) -> None:
        """Files that were joined may repeat their header, but must not change it."""
        cells, names = self._cells(text), list(map(fold, self._layout.header or ()))
        if isinstance(cells, str) or not names or any(is_datum(cell.strip()) for cell in cells):
            return
        known = sum(fold(cell) in names for cell in cells if cell.strip())
        if 2 * known >= len(names) and any(fold(cells[i]) != names[i] for i in needed):
            raise StreamError(
                f"another table starts here, with other columns ({show(text)})",
                "give each table a file of its own",
            )

    def _aside(self, cells: Sequence[str]) -> str | None:
        """Why a row is no observation, although it may hold numbers."""
        first, dates = cells[0], self._dates
        # Under labels, "Total" may be one more label, unless it has no date.
        undated = dates is not None and dates < len(cells) and not cells[dates].strip()
        if (self._under_data or undated) and _SUMMARY.fullmatch(first):
            return "a row of totals or other summaries"
        if self._under_data and first.startswith("#") and not SHEET_ERROR.fullmatch(first):
            return "a comment"
        return None

    def _all_ordinary(self, cells: list[str]) -> bool:
        """Whether `_aside` would pass every one of these whole rows."""
        width = self._layout.width
        if self._under_data:
            firsts = cells[::width]
            if min(firsts) >= "$" and max(firsts) < ":":  # From after # to the last digit.
                return True
        elif self._dates is None or all(map(str.strip, cells[self._dates :: width])):
            return True
        return not any(self._aside(cells[i : i + width]) for i in range(0, len(cells), width))

    def _bare(self, chunk: Chunk) -> list[str] | None:
        """As `_plain`, without cutting the text into lines, if it has no quotes."""
        delimiter, width = self._layout.delimiter, self._layout.width
        if delimiter == " " or not delimiter.isascii() or not 0 < len(chunk.text) <= MAX_LINE:
            return None
        row = f"{delimiter * (width - 1)}\n".encode()
        if chunk.data.translate(None, self._content) != row * chunk.count:
            return None
        cells = chunk.text.replace("\n", delimiter).split(delimiter)
        cells.pop()
        # A blank row would sort before "!".
        return cells if min(cells[::width]) >= "!" and self._all_ordinary(cells) else None

    def _plain(self, lines: list[str]) -> list[str] | None:
        """The cells of all the lines, end to end, if every line is one whole row."""
        delimiter, width = self._layout.delimiter, self._layout.width
        text = delimiter.join(lines)
        if delimiter == " " or len(text) > MAX_LINE:
            return None
        if not all(map(str.strip, lines, repeat(self._padding + '"'))):
            return None
        if '"' in text:
            reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
            try:
                rows = list(reader)
            except csv.Error:
                return None
            whole = len(rows) == len(lines) and set(map(len, rows)) == {width}
            cells = list(chain.from_iterable(rows))
        else:
            whole = set(map(str.count, lines, repeat(delimiter))) == {width - 1}
            cells = text.split(delimiter)
        return cells if whole and self._all_ordinary(cells) else None

    def _rows(
        self, queue: deque[tuple[int, str]], quoted: list[tuple[int, str]], *, ended: bool
    ) -> Iterator[_Row]:
        """Rows one at a time. `quoted` keeps the lines of an open quote between calls."""
        while queue or (ended and quoted):
            if not quoted:
                number, text = queue.popleft()
                cells = self._cells(text)
                if cells == _UNCLOSED:
                    quoted.append((number, text))
                elif cells:
                    yield number, text, cells
                continue
            if queue:
                quoted.append(queue.popleft())
                latest = quoted[-1][1]
                text = "\n".join(text for _, text in quoted)
                cells = self._cells(text)
                if isinstance(cells, list):
                    yield quoted[0][0], text, cells
                    quoted.clear()
                    continue
                if cells == _UNCLOSED and len(quoted) < MAX_CELL_LINES and not self._is_row(latest):
                    continue
            # The quote was a stray: its line alone is lost, and those after it are read afresh.
            yield *quoted[0], _UNCLOSED
            queue.extendleft(reversed(quoted[1:]))
            quoted.clear()

    def _is_row(self, text: str) -> bool:
        cells = self._cells(text)
        return isinstance(cells, list) and any(is_datum(cell.strip()) for cell in cells)

    def _cells(self, text: str) -> list[str] | str:
        """A row's cells, no cells for a blank row, or what is wrong."""
        layout = self._layout
        if len(text) > MAX_LINE:
            return TOO_LONG
        if not text.strip(self._padding) or text.rstrip() == "```":
            return []
        try:
            cells = split_cells(text, layout.delimiter, strict=True)
        except csv.Error as error:
            return _UNCLOSED if "end of data" in str(error) else f"broken quoting: {error}"
        if layout.width > 1 and not "".join(cells).strip(" \t"):
            return []
        if cells and (cause := self._aside(cells)):
            return cause
        if layout.width == 1 and len(cells) > 1 and is_number(text):
            if re.search(r",\d{3}", text):
                return [text]
            return f"expected 1 cell, found {len(cells)}; for decimal commas pass --decimal ,"
        return fit(cells, layout.header, layout.width) or (
            f"expected {layout.width} cell{'s' * (layout.width > 1)}, found {len(cells)}"
        )


def _block(rows: Sequence[_Row], wanted: Sequence[int], check: Callable[[str], None]) -> Block:
    numbers, texts, cells = zip(*rows, strict=True)
    faults = {i: row for i, row in enumerate(cells) if isinstance(row, str)}
    block = Block(numbers, texts.__getitem__, {}, faults, texts[-1].count("\n"), check)
    for i in wanted:
        block.columns[i] = ["" if isinstance(row, str) else row[i] for row in cells]
    return block
