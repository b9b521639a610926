"""What a format hands on: named columns of raw cells."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from streamfilt.engine.records import EXCERPT_LENGTH, Rejected
from streamfilt.errors import StreamError
from streamfilt_connectors._cells.names import Names, is_none

SAMPLE_ROWS = 200


class NoRows(StreamError):
    """The input ends before its first row, which may yet come if it is followed."""


@dataclass(frozen=True)
class Options:
    """What the user said about the input; None leaves a thing to be worked out."""

    value: Names | None = None
    key: str | int | None = None
    time: Names | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_order: str | None = None

    @property
    def declines_time(self) -> bool:
        """Whether `time` is the word none, which turns times off unless a column has that name."""
        return is_none(self.time)


@dataclass
class Block:
    """Rows that arrived together.

    Attributes:
        lines: Each row's line number.
        text: Gives a row, by position, as it was written.
        columns: The cells, by column number and then by row.
        faults: The cause for each row, by position, that could not be cut into cells.
        overhang: How many more lines than one the last row takes.
        check: Takes the text of a bad row, and raises StreamError if later rows are in doubt.
        scanned: Whether the columns are `Scalars`.
    """

    lines: Sequence[int]
    text: Callable[[int], str]
    columns: dict[int, Sequence[Any]]
    faults: dict[int, str] = field(default_factory=dict)
    overhang: int = 0
    check: Callable[[str], None] | None = None
    scanned: bool = False

    def parts(self, size: int) -> Iterator["Block"]:
        for start in range(0, len(self.lines), size):
            yield self._part(start, start + size)

    def _part(self, start: int, stop: int) -> "Block":
        return Block(
            self.lines[start:stop],
            lambda row: self.text(start + row),
            {i: cells[start:stop] for i, cells in self.columns.items()},
            {row - start: cause for row, cause in self.faults.items() if start <= row < stop},
            check=self.check,
        )


class CellTable(Protocol):
    """An input whose layout is known.

    Attributes:
        noun: What messages call a column.
        names: The columns' names. Without a header they are "1", "2" and so on.
        sample: The opening rows of a file, or the first row of a pipe.
        usual_decimal: The mark to assume in 1.234 when nothing else tells, if any.
        hint: Advice to add when the value column cannot be picked.
    """

    noun: str
    names: list[str]
    sample: list[list[Any]]
    usual_decimal: str | None
    hint: str

    def blocks(
        self, pieces: Iterable[Any], /, needed: Sequence[int], optional: Sequence[int]
    ) -> Iterator[Block]:
        """Cut the input into at least these columns. A row that lacks a needed one is a fault."""


def reject(line: int, cause: str, text: str) -> Rejected:
    return Rejected(f"line {line}", cause, text[:EXCERPT_LENGTH])
