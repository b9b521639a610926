"""`--set name=value`, applied to the specs of filters."""

import copy
from collections.abc import Sequence
from typing import Any

import msgspec

from ..engine.settings import named, numbered
from ..errors import BadValueError, StreamError, about, wrapped
from ..filters.arguments import one_of
from ..filters.base import Filter, build
from .config import Spec
from .flags import GROUPS, as_flag, names

_Assignment = tuple[list[str], Any]
"""The parts of a dotted name, and its value."""


def make_filters(specs: Sequence[Spec], assignments: Sequence[str]) -> dict[str, Filter]:
    """The filters by name, with each `--set name=value` applied to those that have the setting."""
    # A table, and then its kind, come before its other entries, whatever the order of the flags.
    changes = sorted(map(_parse, assignments), key=lambda c: (len(c[0]), c[0][-1] != "kind"))
    specs = [copy.deepcopy(spec) for spec in specs]
    usual = numbered(str(spec["kind"]) for spec in specs)
    called = [spec.pop("name", name) for spec, name in zip(specs, usual, strict=True)]
    try:
        if len(set(map(str, called))) < len(called):
            raise BadValueError("two filters have one name", "rename one")
        known = [build(spec).spec for spec in specs]
        whose = f"{specs[0]['kind']} setting" if len(specs) == 1 else "setting"
        settable = {name: 0 for spec in known for name in spec if name != "kind"}
        for path, value in changes:
            if path[0] in names(*GROUPS):
                raise BadValueError(
                    about(path[0], "is not a filter's setting"), f"use {as_flag(path[0])}"
                )
            one_of(whose, path[0], settable, setting=path[0])
            for spec, settings in zip(specs, known, strict=True):
                if path[0] in settings:
                    _assign(spec, path, copy.deepcopy(value))
        return named(dict(zip(called, map(build, specs), strict=True)))
    except (TypeError, ValueError, OverflowError) as error:
        raise wrapped(StreamError, error) from None


def _parse(assignment: str) -> _Assignment:
    name, equals, text = assignment.partition("=")
    if not equals:
        raise StreamError(
            f"--set takes name=value, such as hazard=0.01, not {assignment!r}", setting="set"
        )
    path = name.strip().replace("-", "_").split(".")
    if path[0] == "kind":
        raise StreamError("choose the kind of filter with --filter, not --set", setting="filter")
    return path, _value(text.strip())


def _assign(table: Spec, path: Sequence[str], value: Any) -> None:
    *parents, last = path
    for parent in parents:
        if table.get(parent) is None:
            table[parent] = {}
        elif parent == "model" and isinstance(table[parent], str):
            table[parent] = {"kind": table[parent]}
        table = table[parent]
        if not isinstance(table, dict):
            raise StreamError(
                f"--set cannot reach into {parent}, which is not a table",
                "set it whole",
                setting="set",
            )
    if last == "kind" and table.get("kind") != value:
        table.clear()  # one model's entries mean nothing to another
    table[last] = value


def _value(text: str) -> Any:
    """JSON, a number however it is written, None, or else the text itself."""
    for parse in (msgspec.json.decode, float):
        try:
            return parse(text)
        except (ValueError, RecursionError, msgspec.DecodeError):
            continue
    return None if text.lower() == "none" else text
