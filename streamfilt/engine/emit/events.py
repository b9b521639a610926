"""Events that are made one at a time. docs/events.md describes their fields.

`origin` tells apart several engines on one stream: see `Engine`.
"""

import numbers
from decimal import Decimal
from typing import Any, NamedTuple

import msgspec
import numpy as np

from ..columns import Key, Rejection
from ..protocols import Event
from ..records import EXCERPT_LENGTH, Gap, Rejected

COMMON = ("type", "id", "key", "filter", "index", "time")

_AS_THEY_ARE = {int, bool, str, type(None)}


class Label(NamedTuple):
    """Whose event it is.

    Attributes:
        id_suffix: What follows the index in an id.
        json_line: An event's JSON from there to the end of its key, and a line feed.
    """

    key: Key
    id_suffix: str
    json_line: bytes

    @classmethod
    def of(cls, key: Key, opened_at: int | None = None) -> "Label":
        """A key that can expire counts from 0 in each life, so its ids say when one began."""
        life = "" if opened_at is None else f"@{opened_at}"
        # The key is the only part that can hold a slash, and comes last, so ids cannot collide.
        suffix = life + ("" if key is None else f"/{key}")
        encode = msgspec.json.encode
        return cls(key, suffix, b'%b,"key":%b\n' % (encode(suffix)[1:], encode(key)))


def event(
    kind: str, label: Label, name: str, index: int, time: str | None, fields: dict[str, Any]
) -> Event:
    """An event of the named filter, with fields that are `plain` already."""
    return {
        "type": kind, "id": f"{kind}/{name}/{index}{label.id_suffix}", "key": label.key,
        "filter": name, "index": index, "time": time, **fields,
    }  # fmt: skip


def place(row: Rejection, origin: str | None) -> str:
    """Where a row was in the input, in words."""
    return f"record {row.number}" if row.line is None else f"{origin or 'line'} {row.line}"


def rejected(row: Rejection, name: str | None, origin: str | None) -> Event:
    """The event for a row that the named filter refused, or an earlier stage."""
    bad = Rejected(place(row, origin), row.cause, row.text)
    return _rejected(bad, _numbered(row.number, origin), row.key, name, row.time)


def unread(bad: Rejected, number: int, origin: str | None) -> Event:
    """The event for the input's `number`th item, which the source refused."""
    return _rejected(bad, _numbered(number, origin), None, None, None)


def _rejected(bad: Rejected, number: str, key: Key, name: str | None, time: str | None) -> Event:
    return {
        "type": "rejected",
        "id": f"rejected/{name or ''}/{number}{Label.of(key).id_suffix}",
        "key": key,
        "filter": name,
        "index": None,
        "time": time,
        "where": writable(bad.where),
        "cause": writable(bad.cause),
        "text": writable(bad.text[:EXCERPT_LENGTH]),
    }


def gap(lost: Gap, number: int, origin: str | None) -> Event:
    head = ("gap", f"gap//{_numbered(number, origin)}", lost.key, None, None, lost.until)
    return dict(zip(COMMON, head, strict=True)) | msgspec.structs.asdict(lost)


def _numbered(number: int, origin: str | None) -> str:
    return str(number) if origin is None else f"{number}@{origin}"


def writable(text: str) -> str:
    """Text with any lone surrogate spelt out, since UTF-8 cannot hold one."""
    return text.encode(errors="backslashreplace").decode()


def plain(value: Any) -> Any:
    """A value as JSON holds it: built-in types, with None for what is not finite."""
    if type(value) in _AS_THEY_ARE:
        return value
    if isinstance(value, float | Decimal):
        return float(value) if value == value and abs(value) != float("inf") else None
    if isinstance(value, int | str):
        return value
    if isinstance(value, dict):
        return {  # most parts are finite floats, and need no call
            name: part if type(part) is float and part - part == 0.0 else plain(part)
            for name, part in value.items()
        }
    if type(value) in (list, tuple):
        return list(map(plain, value))
    if isinstance(value, np.floating):  # the tolist of a long double is itself
        return plain(float(value))
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, numbers.Real):
        return float(value)
    return [plain(part) for part in value] if hasattr(value, "__len__") else None
