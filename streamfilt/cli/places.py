"""Checks of the paths and URLs that are read and written."""

import os
import sys
from collections.abc import Sequence
from pathlib import PurePath

from ..errors import StreamError

_FORMATS = (".csv", ".tsv", ".parquet", ".gz", ".xlsx", ".jsonl", ".toml")
_PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


def is_topic(location: str) -> bool:
    return location.lower().startswith("kafka://")


def check_destination(to: str | None, source: str, suffixes: Sequence[str]) -> None:
    """Refuse, before any work, a path that is not a place for a file of these kinds."""
    if to is None or to == "-":
        return
    suffix = PurePath(to).suffix.lower()
    if suffix in _PICTURES and suffix not in suffixes:
        raise StreamError(
            f"--to cannot write a picture such as {to}", "use run with --plot", setting="to"
        )
    if "://" in to or (suffix in _FORMATS and suffix not in suffixes):
        raise StreamError(f"cannot write {to}: name a {' or '.join(suffixes)} file")
    if not os.path.isdir(os.path.dirname(to) or "."):
        raise StreamError(f"cannot write {to}: its folder does not exist", "make it first")
    try:
        read = os.fstat(sys.stdin.fileno()) if source == "-" else os.stat(source)
        same = os.path.isfile(to) and os.path.samestat(read, os.stat(to))
    except (OSError, AttributeError):  # the source reports an input that is not there
        return
    if same:
        raise StreamError(f"{to} would overwrite the input", "name another file")
