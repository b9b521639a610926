"""Positions in an input, and the checks that it is still the same input."""

import zlib
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import msgspec

from streamfilt.engine.records import Batch, Gap, Record, RecordColumns, Rejected
from streamfilt.errors import StreamError
from streamfilt_connectors._files.input import Replaced
from streamfilt_connectors._files.lines import Chunk, Mark

Items = Sequence[Record | Rejected | Gap]

START_AGAIN = "put back the input that the saved state was made from, or use a new --state folder"


class InPipe(msgspec.Struct, tag="pipe"):
    """Somewhere in an input that cannot be read again."""


class AtLine(msgspec.Struct, tag="line"):
    """After a line of a file that is read from the top down.

    Attributes:
        line: The last line that was made into items.
        mark: Identifies the text as far as that line, or a little further.
        rejected: Whether the last item was a rejection.
        horizon: The file's length in lines, if it was so short that all of it was used to find
            the layout. Rows that come later must not change that finding.
        reading: A checksum of the layout and the chosen columns.
        notation: The decimal mark and date order, as far as the rows have shown them.
        header: The columns' names, for a followed file whose successor may lack them.
    """

    line: int
    mark: Mark
    rejected: bool
    horizon: int | None
    reading: int
    notation: tuple[str | None, str | None, bool] = msgspec.field(name="settled")  # as stored
    header: list[str] | None

    def in_next_file(self) -> "AtLine":
        """The top of the file that takes this one's place."""
        notation = self.notation[0], self.notation[1], False
        return AtLine(0, (0, 0, None), False, None, self.reading, notation, self.header)


class AtItem(msgspec.Struct, tag="item"):
    """After a number of items, where lines are no guide: in a reversed file, or in Parquet."""

    count: int
    checksum: int
    reverse: bool


Position = InPipe | AtLine | AtItem


def parse(position: Any) -> Position:
    try:
        parsed: Position = msgspec.convert(position, Position)
    except msgspec.ValidationError:
        raise StreamError(
            "the saved position is not in a file or pipe", START_AGAIN, setting="state"
        ) from None
    return parsed


def placed(items: Items, position: Position) -> Batch | RecordColumns:
    """The items as a batch that ends at the position."""
    batch = items if isinstance(items, Batch | RecordColumns) else Batch(items)
    batch.position = msgspec.to_builtins(position)
    return batch


def next_line(chunks: Iterable[Chunk], position: AtLine) -> int:
    """The line to carry on at. Raises StreamError if those before it are not as they were."""
    last, expected, cut = position.mark
    if not last:
        return 1
    checksum = 0
    for chunk in chunks:
        if chunk.last < last:
            checksum = chunk.checksum(checksum)
            continue
        if chunk.until(last).checksum(checksum) == expected:
            return position.line + 1
        if cut is not None:
            fragment = Chunk(last, chunk.lines[last - chunk.first][:cut] + "\n", 1)
            if fragment.checksum(chunk.until(last - 1).checksum(checksum)) == expected:
                if position.rejected or position.line < last:
                    return min(position.line + 1, last)
                raise StreamError(
                    f"line {last} was read when it was only half written",
                    "use a new --state folder, and pass --follow for a file that is still being "
                    "written",
                    setting="state",
                )
        raise Replaced(
            f"the file was edited or replaced after {last:,} lines were read",
            START_AGAIN,
            setting="state",
        )
    raise Replaced(
        f"the file is shorter than the {last:,} lines already read, so it was truncated or "
        "replaced",
        START_AGAIN,
        setting="state",
    )


class ItemCounter:
    """Gives batches an `AtItem` position, and drops the items before an earlier one."""

    def __init__(self, start: AtItem | None) -> None:
        self._start = start or AtItem(0, 0, False)
        self._count = self._checksum = 0

    def passed(self, batch: Items, *, reverse: bool) -> Iterator[Batch | RecordColumns]:
        """What is new in the batch, if anything."""
        if (seen := self._start.count - self._count) > 0:
            self._add(batch[:seen])
            batch = batch[seen:]
            if self._count == self._start.count and self._checksum != self._start.checksum:
                raise StreamError(
                    f"it was edited or replaced after {self._count:,} of its rows were read, or "
                    "other columns are now chosen",
                    START_AGAIN,
                    setting="state",
                )
        if batch:
            self._add(batch)
            yield placed(batch, AtItem(self._count, self._checksum, reverse))

    def finish(self) -> None:
        if self._count < self._start.count:
            raise StreamError(
                f"it is shorter than the {self._start.count:,} rows already read, so it was "
                "truncated or replaced",
                START_AGAIN,
                setting="state",
            )

    def _add(self, items: Items) -> None:
        # Line numbers are left out: new rows on top of a newest-first file move them all.
        contents = [(i.value, i.key, i.time) if isinstance(i, Record) else None for i in items]
        self._checksum = zlib.crc32(msgspec.json.Encoder().encode_lines(contents), self._checksum)
        self._count += len(items)
