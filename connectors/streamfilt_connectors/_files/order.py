"""Puts a file that runs newest first the right way round."""

import pickle
import tempfile
from collections.abc import Callable, Iterator
from datetime import datetime
from itertools import chain

from streamfilt.engine.records import Batch, Record, RecordColumns
from streamfilt.errors import StreamError
from streamfilt_connectors._files.resume import AtItem, ItemCounter

Progressing = Iterator[tuple[Batch | RecordColumns, float | None]]
"""Batches, each with the fraction of the input that it completes."""

_OPENING_STEPS = 100
_OPENING_RECORDS = 20_000
_PIPE_STEPS = 3
_MAX_KEYS = 100_000


class _Steps:
    """Counts steps forwards and backwards in time, within each key."""

    def __init__(self) -> None:
        self.forwards = self.backwards = self._records = 0
        self._latest: dict[str | None, str] = {}

    @property
    def enough(self) -> bool:
        return self.forwards + self.backwards >= _OPENING_STEPS or self._records >= _OPENING_RECORDS

    def count(self, batch: Batch | RecordColumns, *, opening: bool) -> None:
        for record in batch:
            if opening and self.enough:
                return
            self._records += 1
            if isinstance(record, Record) and isinstance(record.time, str):
                previous = self._latest.get(record.key)
                if previous and previous != record.time:
                    if _before(record.time, previous):
                        self.backwards += 1
                    else:
                        self.forwards += 1
                if previous or len(self._latest) < _MAX_KEYS:
                    self._latest[record.key] = record.time


def _before(one: str, other: str) -> bool:
    try:
        return datetime.fromisoformat(one) < datetime.fromisoformat(other)
    except (ValueError, TypeError):  # Years and months, or only one of the two has a zone.
        return one < other


def as_they_come(batches: Progressing, note: Callable[[str], None]) -> Progressing:
    """Pass on the batches of a pipe or a followed file, and say so if they run backwards."""
    warning = (
        "the input runs newest first, and a pipe or followed file cannot be reversed; "
        "read it as a whole file to have it oldest first"
    )
    steps = _Steps()
    for batch, progress in batches:
        steps.count(batch, opening=True)
        if steps.backwards >= _PIPE_STEPS + 3 * steps.forwards:
            note(warning)
        yield batch, progress
    if steps.backwards > 3 * steps.forwards:
        note(warning)


def oldest_first(
    batches: Progressing, note: Callable[[str], None], start: AtItem | None
) -> Progressing:
    """Pass a file's batches on, reversed if its times run backwards.

    Reversed batches, and those that have no position, are given one that counts items.
    """
    counter = ItemCounter(start)
    for batch, progress, reverse in _ordered(batches, note, start.reverse if start else None):
        if reverse or start or batch.position is None:
            yield from ((new, progress) for new in counter.passed(batch, reverse=reverse))
        else:
            yield batch, progress
    counter.finish()


def _ordered(
    batches: Progressing, note: Callable[[str], None], reverse: bool | None
) -> Iterator[tuple[Batch | RecordColumns, float | None, bool]]:
    """`reverse` is what an earlier run decided, if there was one."""
    steps = _Steps()
    opening = []
    try:
        for batch, progress in batches:
            opening.append((batch, progress))
            steps.count(batch, opening=True)
            if steps.enough:
                break
    except StreamError:
        if not reverse and steps.backwards <= steps.forwards:
            yield from ((batch, progress, False) for batch, progress in opening)
        raise
    disorder = "the rows are not in time order; they were read as they stand"
    if reverse is False or (reverse is None and steps.backwards <= steps.forwards):
        if 3 * steps.backwards > steps.forwards:
            note(disorder)
        while opening:
            yield *opening.pop(0), False
        yield from ((batch, progress, False) for batch, progress in batches)
        return
    # Records are parked on disk, since quotes and UTF-16 cannot be parsed from the end.
    with tempfile.TemporaryFile() as spool:
        steps, offsets = _Steps(), []
        for batch, _ in chain(opening, batches):
            steps.count(batch, opening=False)
            offsets.append(spool.tell())
            pickle.dump(batch, spool)
        reverse = reverse or steps.backwards >= 4 * steps.forwards
        note("the file runs newest first, so it was read oldest first" if reverse else disorder)
        for done, offset in enumerate(offsets[::-1] if reverse else offsets, 1):
            spool.seek(offset)
            batch = pickle.load(spool)
            if reverse:
                batch = batch[::-1]
            yield batch, done / len(offsets), reverse
