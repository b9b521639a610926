"""Dotted paths into messages."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

from streamfilt.errors import StreamError
from streamfilt_connectors._cells.names import Names, matches, setting_of, unknown

ABSENT = object()
_MAX_LISTED = 200


class Each(list[Any]):
    """What a path found in each item of an array: one cell for each record."""


class Field:
    """A path such as "data.price". A name or "*" that meets an array goes into all its items."""

    def __init__(self, name: str | int, flag: str) -> None:
        self.name, self.flag = str(name).strip(), flag
        self._steps = self.name.split(".")
        if not all(self._steps):
            raise StreamError(
                f"{flag} takes a dotted path such as data.price, not {self.name!r}",
                setting=setting_of(flag),
            )

    def pick(self, message: Any) -> Any:
        # As in a file, the items of a bare array count from 1, and those further in from 0.
        return _pick(message, self._steps, first_index=1)

    def lacking_in(self, names: Sequence[str]) -> StreamError:
        return unknown(self.name, names, "field", self.flag)


def _pick(node: Any, steps: list[str], first_index: int = 0) -> Any:
    if not steps:
        return node
    step, rest = steps[0], steps[1:]
    if isinstance(node, dict):
        if step in node:
            return _pick(node[step], rest)
        if (dotted := ".".join(steps)) in node:
            return node[dotted]
        name = _respell(step, list(islice(node, _MAX_LISTED)))
        return ABSENT if name is None else _pick(node[name], rest)
    if not isinstance(node, list):
        return ABSENT
    if step.isdecimal():
        index = int(step) - first_index
        return _pick(node[index], rest) if 0 <= index < len(node) else ABSENT
    found = Each()
    for item in node:
        cell = _pick(item, rest if step == "*" else steps)
        found += cell if isinstance(cell, Each) else [cell]
    return found


def _respell(name: str, names: Sequence[str]) -> str | None:
    """The one name that differs only in case or spacing. Feeds use both "t" and "T"."""
    found = matches(name, names) if len(name) > 1 else []
    return names[found[0]] if len(found) == 1 else None


def value_fields(value: Names) -> list[Field]:
    """Several paths, as a list or with commas between them, make a vector."""
    texts = [value] if isinstance(value, str | int) else value or [""]
    return [Field(name, "--value") for text in texts for name in str(text).split(",")]


def field_names(message: Any) -> list[str]:
    """The paths that a message offers, to help with one that it lacks."""

    def walk(node: Any, path: str) -> Iterator[str]:
        if isinstance(node, dict):
            for name, child in node.items():
                yield from walk(child, f"{path}.{name}" if path else name)
        elif isinstance(node, list) and node and isinstance(node[0], dict):
            yield from walk(node[0], path)
        elif path:
            yield path

    return list(islice(walk(message, ""), _MAX_LISTED))
