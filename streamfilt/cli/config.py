"""The TOML file that `fit` writes and `run` reads: a source, any of the flags, and filters."""

import codecs
import os
import reprlib
import tomllib
from dataclasses import dataclass, field
from typing import Any, get_type_hints

import msgspec
import tomli_w

from ..errors import BadValueError, StreamError, UnknownChoiceError, about, wrapped
from ..filters.arguments import one_of
from ..filters.base import build
from .flags import GROUPS, Count, Switch, Text, Texts

Spec = dict[str, Any]

MAX_BYTES = 64_000_000

_BY_TYPE: dict[Any, tuple[Any, str]] = {
    Text: (str, "text in quotes"),
    Texts: (str | list[str], "text in quotes, or a list of those"),
    Count: (int, "a whole number, without quotes"),
    Switch: (bool, "true or false, without quotes"),
}
_COLUMNS = str | int | list[str | int], "a column's name in quotes, its number, or a list of those"
_FORMS: dict[str, tuple[Any, str]] = {
    "source": _BY_TYPE[Text],
    **{name: _BY_TYPE[kind] for group in GROUPS for name, kind in get_type_hints(group).items()},
    "value": _COLUMNS,
    "time": _COLUMNS,
    "key": (str | int, "a column's name in quotes, or its number"),
    "serve": (str | int, 'a port, or "host:port" in quotes'),
    "join": (str | list[str | list[str]], 'keys in quotes, such as ["brent", "wti"]'),
    "filters": (list[Spec], "tables that are each headed [[filters]]"),
}
"""The type of each top-level setting, and how a message describes it."""

_PATHS = ("source", "to", "state", "plot")


@dataclass(frozen=True)
class Config:
    """A file's content. `flags` holds only the settings that are given."""

    source: str | None = None
    flags: dict[str, Any] = field(default_factory=dict)
    filters: list[Spec] = field(default_factory=list)


def load(path: str) -> Config:
    """Read and check a file. A relative path is taken from the file's folder."""
    try:
        with open(path, "rb") as file:
            settings = _parse(file.read(MAX_BYTES + 1))
        _check(settings)
        filters = [_spec(table, n) for n, table in enumerate(settings.pop("filters", []), 1)]
    except OSError as error:
        raise StreamError(f"cannot read {path}: {error.strerror or error}") from None
    except RecursionError:
        raise StreamError(f"{path}: it is nested too deeply to be a file of settings") from None
    except ValueError as error:
        raise wrapped(StreamError, error, path) from None
    for name in settings.keys() & _PATHS:
        settings[name] = _placed(settings[name], os.path.dirname(path))
    return Config(settings.pop("source", None) or None, settings, filters)


def _placed(location: str | list[str], folder: str) -> Any:
    if isinstance(location, list):
        return [_placed(each, folder) for each in location]
    if location in ("", "-") or "://" in location:
        return location
    return os.path.join(folder, os.path.expanduser(location))


def _parse(data: bytes) -> dict[str, Any]:
    if len(data) > MAX_BYTES:
        raise BadValueError(f"it is over {MAX_BYTES:,} bytes", "give a file that fit wrote")
    encoding = "utf-8"
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(encoding).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise BadValueError(
            f"line {line} is not {encoding.upper()}", "save the file as UTF-8"
        ) from None
    try:
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except tomllib.TOMLDecodeError as error:
        mend = 'write name = "text" or name = 1.5, one to a line'
        if "hex value" in str(error) or "'\\'" in str(error):
            mend = "put a path with backslashes in single quotes"
        raise BadValueError(f"broken TOML: {error}", mend) from None


def _check(settings: dict[str, Any]) -> None:
    for name, value in settings.items():
        form, words = _FORMS[one_of("top-level setting", name, _FORMS, setting=name)]
        try:
            msgspec.convert(value, form)
        except msgspec.ValidationError:
            raise BadValueError(
                about(name, f"must be {words}, not {reprlib.repr(value)}")
            ) from None
        if name in _PATHS and "\0" in "".join(value):
            raise BadValueError(about(name, "holds a null character"), "give a path")


def _spec(table: Spec, number: int) -> Spec:
    spec: Spec = _from_toml(table)
    try:
        build({name: value for name, value in spec.items() if name != "name"})
    except (TypeError, ValueError, OverflowError) as error:
        if isinstance(error, UnknownChoiceError) and error.given in table.keys() & _FORMS:
            cause = about(str(error.given), "is not a filter's setting")
            raise BadValueError(cause, "move it above [[filters]]") from None
        raise wrapped(BadValueError, error, f"filter {number}") from None
    return spec


def _from_toml(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _from_toml(entry) for name, entry in value.items()}
    if isinstance(value, list):
        return list(map(_from_toml, value))
    return None if isinstance(value, str) and value.lower() == "none" else value


def _to_toml(value: Any, *, spell_none: bool) -> Any:
    if isinstance(value, dict):
        kept = (name for name in value if spell_none or value[name] is not None)
        return {name: _to_toml(value[name], spell_none=spell_none) for name in kept}
    if isinstance(value, list):
        return [_to_toml(entry, spell_none=spell_none) for entry in value]
    return "none" if value is None else value


def dumps(config: Config) -> str:
    """The text from which `load` makes exactly these filters."""
    top = ({"source": config.source} if config.source else {}) | config.flags
    parts = [tomli_w.dumps(top)] if top else []
    for spec in config.filters:
        table = _to_toml(spec, spell_none=False)
        # TOML has no null, and leaving a None out is wrong where the default is something else.
        if build(table).spec != build(spec).spec:
            table = _to_toml(spec, spell_none=True)
        # tomli-w would put a short table inline, so the header is written here.
        body = tomli_w.dumps({"filters": table})
        parts.append("[[filters]]" + body.removeprefix("[filters]"))
    return "\n".join(parts)
