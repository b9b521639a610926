"""One bucket's engine, and its state between micro-batches. Nothing here needs Spark.

Saving or loading a key costs as much as dozens of its steps, which a micro-batch of many keys
cannot afford. So the stored state is a snapshot and a journal of the rows since, and a worker
keeps its engines. Each journal entry has a random mark. A kept engine is used only if its last
mark is in the stored state, so one that ran ahead in a failed task is never trusted.
"""

import time
import uuid
import zlib
from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple, Protocol, Self

import msgspec

from ...engine import defaults
from ...engine.columns import Key
from ...engine.core import Engine, OtherSettings
from ...engine.emit.merge import EventBatch
from ...engine.records import Record, Rejected
from ...engine.settings import Filters, Settings, named
from ...errors import StreamError, wrapped
from ...filters import snapshots
from ...filters.arguments import whole
from ...filters.base import Filter

ROWS_PER_KEY = 64
MOST_ENTRIES = 128
"""A journal gives way to a snapshot at this many rows for each key, or this many entries."""

_CHUNK = 4096
_KEPT_KEYS = defaults.MAX_KEYS
_KEPT_SECONDS = 3600


def pack_row(item: Record | Rejected) -> bytes:
    if isinstance(item, Record):
        return msgspec.msgpack.encode((item.value, item.key, item.time))
    return msgspec.msgpack.encode((item.cause, item.text))


@dataclass(frozen=True)
class BucketSpec:
    """What every bucket runs. `name` tells one call's kept engines from another's."""

    filters: dict[str, Filter]
    options: dict[str, Any]
    buckets: int
    name: str
    column_names: tuple[str, ...] = ()

    @classmethod
    def of(cls, filters: Filters | None, options: Mapping[str, Any], buckets: int) -> Self:
        Settings.of(options)
        count = whole("buckets", buckets, 1, 10**6)
        return cls(named(filters), dict(options), count, uuid.uuid4().hex)

    def router(self) -> Callable[[Key], int | None]:
        """Gives a key's bucket, or None if a join has no use for the key."""
        groups: list[set[str]] = []
        for basket in Settings.of(self.options).join:
            linked = [group for group in groups if not group.isdisjoint(basket)]
            groups = [group for group in groups if group.isdisjoint(basket)]
            groups.append(set(basket).union(*linked))
        legs: dict[Key, int] = {
            leg: i % self.buckets for i, group in enumerate(groups) for leg in group
        }
        return legs.get if legs else lambda key: zlib.crc32((key or "").encode()) % self.buckets


class Bucket:
    """An engine that takes packed rows, and gives its events as pieces of JSON lines."""

    def __init__(self, spec: BucketSpec, number: int) -> None:
        self._origin = f"bucket {number} row"
        self.engine = Engine(spec.filters, origin=self._origin, **spec.options)
        self.engine.column_names = spec.column_names

    def take(self, rows: Iterable[bytes]) -> Iterator[str]:
        return _as_text(self._events(rows))

    def replay(self, rows: Iterable[bytes]) -> None:
        for _ in self._events(rows):
            pass

    def finish(self) -> Iterator[str]:
        return _as_text(self.engine.finish())

    def _events(self, rows: Iterable[bytes]) -> Iterator[EventBatch]:
        remaining = map(msgspec.msgpack.decode, rows)
        while chunk := list(islice(remaining, _CHUNK)):
            batch = [
                Record(row[0], row[1], row[2], line)
                if len(row) == 3
                else Rejected(f"{self._origin} {line}", *row)
                for line, row in enumerate(chunk, self.engine.summary.records + 1)
            ]
            yield from self.engine.process(batch)


def _as_text(parts: Iterable[EventBatch]) -> Iterator[str]:
    return (lines[:-1].decode() for part in parts if (lines := part.json_lines()))


class Store(Protocol):
    """A bucket's stored state, which changes all together or not at all."""

    def read(self, name: str) -> bytes | None: ...
    def write(self, name: str, content: bytes) -> None: ...
    def journal(self) -> Iterable[bytes]: ...
    def append(self, entry: bytes) -> None: ...
    def clear_journal(self) -> None: ...


class _Head(msgspec.Struct):
    """`marks` has the snapshot's and then each entry's. `rows` counts those in the journal."""

    buckets: int
    marks: list[bytes]
    rows: int = 0


class _Kept(NamedTuple):
    bucket: Bucket
    mark: bytes
    keys: int
    since: float


_kept: OrderedDict[tuple[str, int], _Kept] = OrderedDict()
"""This worker's engines, the longest unused first."""


def advance(spec: BucketSpec, number: int, rows: Sequence[bytes], store: Store) -> Iterator[str]:
    """The events of one micro-batch of a bucket. The store is up to date once they end."""
    bucket, head = _resume(spec, number, store)
    yield from bucket.take(rows)
    keys, mark = bucket.engine.summary.keys, uuid.uuid4().bytes
    head = _Head(spec.buckets, [*head.marks, mark], head.rows + len(rows))
    if head.rows >= ROWS_PER_KEY * keys or len(head.marks) > MOST_ENTRIES:
        _snapshot(bucket, store)
        head = _Head(spec.buckets, [mark])
    else:
        store.append(snapshots.pack({"rows": rows}))
    store.write("head", snapshots.pack(msgspec.structs.asdict(head)))
    _keep((spec.name, number), _Kept(bucket, mark, keys, time.monotonic()))


def _resume(spec: BucketSpec, number: int, store: Store) -> tuple[Bucket, _Head]:
    kept = _kept.pop((spec.name, number), None)
    if (stored := store.read("head")) is None:
        bucket = Bucket(spec, number)
        _snapshot(bucket, store)  # it records the settings that the journal is for
        return bucket, _Head(spec.buckets, [uuid.uuid4().bytes])
    try:
        head = msgspec.convert(snapshots.unpack(stored), _Head)
        if head.buckets != spec.buckets:
            raise OtherSettings(f"buckets was {head.buckets} and is now {spec.buckets}")
        if kept is not None and kept.mark in head.marks:
            bucket, taken = kept.bucket, head.marks.index(kept.mark)
        else:
            bucket, taken = Bucket(spec, number), 0
            saved = snapshots.unpack(store.read("snapshot") or b"")
            bucket.engine.load(saved["common"], saved["keys"].values())
        missed = list(store.journal())[taken:] if taken < len(head.marks) - 1 else []
        if taken + len(missed) != len(head.marks) - 1:
            raise ValueError("part of its journal is missing")
        entries = list(map(snapshots.unpack, missed))
    except OtherSettings as error:
        raise StreamError(
            f"the checkpoint was made with other settings: {error}",
            "set them back, or give the query a new checkpointLocation",
        ) from None
    except ValueError as error:
        raise wrapped(
            StreamError, error, f"bucket {number} of the checkpoint cannot be read"
        ) from None
    for entry in entries:
        bucket.replay(entry["rows"])
    return bucket, head


def _snapshot(bucket: Bucket, store: Store) -> None:
    common, changed = bucket.engine.save()
    older = store.read("snapshot")
    states = (snapshots.unpack(older)["keys"] if older else {}) | changed
    keys = {key: state for key, state in states.items() if state is not None}
    store.write("snapshot", snapshots.pack({"common": common, "keys": keys}))
    store.clear_journal()


def _keep(name: tuple[str, int], kept: _Kept) -> None:
    _kept[name] = kept
    keys = sum(each.keys for each in _kept.values())
    while len(_kept) > 1:
        oldest = next(iter(_kept.values()))
        if keys <= _KEPT_KEYS and kept.since - oldest.since <= _KEPT_SECONDS:
            break
        keys -= _kept.popitem(last=False)[1].keys
