"""Matching the names a user typed to the columns an input has."""

import difflib
import unicodedata
from collections.abc import Sequence

from streamfilt.errors import StreamError
from streamfilt_connectors._cells.quoting import UNDECODED, show

Names = str | int | Sequence[str | int]

_LISTED = 40


def fold(name: str) -> str:
    """A name without its case, spacing, underscores, and the brackets of <CLOSE>."""
    return "".join(
        unicodedata.normalize("NFKC", name).casefold().replace("_", " ").strip("<>").split()
    )


def as_list(wanted: Names | None) -> list[str]:
    if wanted is None:
        return []
    return [str(wanted)] if isinstance(wanted, str | int) else [str(name) for name in wanted]


def is_none(wanted: Names | None) -> bool:
    """Whether it is the word none, which turns a key or the times off."""
    return isinstance(wanted, str) and wanted.strip().lower() == "none"


def listing(names: Sequence[str]) -> str:
    more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return ", ".join(map(show, names[:_LISTED])) + more


def split_names(wanted: Names | None, names: Sequence[str]) -> list[str]:
    """Cut at commas, except where a column's own name holds the comma."""
    known = {fold(name) for name in names if "," in name}
    found = []
    for text in as_list(wanted):
        parts = text.split(",")
        while parts:
            spans = range(len(parts), 1, -1)
            count = next((n for n in spans if fold(",".join(parts[:n])) in known), 1)
            found.append(",".join(parts[:count]).strip())
            del parts[:count]
    return found


def matches(name: str, names: Sequence[str]) -> list[int]:
    """The columns of exactly this name or, failing that, of nearly this name."""
    if name in names:
        return [i for i, other in enumerate(names) if other == name]
    folded = fold(name)
    return [i for i, other in enumerate(names) if folded and fold(other) == folded]


def setting_of(flag: str) -> str:
    return flag.removeprefix("--").replace("-", "_")


def unknown(name: str, names: Sequence[str], noun: str, flag: str) -> StreamError:
    """The error for a name that matches nothing."""
    cause, setting = f"no {noun} {show(name)} for {flag}", setting_of(flag)
    if list(names) == [str(i + 1) for i in range(len(names))]:
        fix = f"there is no header, so give a number from 1 to {len(names)}"
        return StreamError(cause, fix, setting=setting)
    folded = {fold(other): other for other in names}
    close = [other for other in names if fold(other.rpartition(".")[2]) == fold(name)]
    close += [folded[near] for near in difflib.get_close_matches(fold(name), folded, n=1)]
    guess = f" (did you mean {show(close[0])}?)" if close else ""
    garbled = "; some are not UTF-8, so pass --encoding" if UNDECODED in "".join(names) else ""
    return StreamError(cause + guess, f"the {noun}s are {listing(names)}{garbled}", setting=setting)


def resolve(wanted: Names | None, names: Sequence[str], noun: str, flag: str) -> list[int]:
    """The positions of the wanted columns, given by name or by number from 1."""
    columns = []
    for name in split_names(wanted, names):
        found = matches(name, names)
        if not found and noun == "column" and name.isdecimal() and 0 < int(name) <= len(names):
            found = [int(name) - 1]
        if not found:
            raise unknown(name, names, noun, flag)
        if len(found) > 1:
            choices = ", ".join(str(i + 1) if noun == "column" else show(names[i]) for i in found)
            raise StreamError(
                f"{show(name)} names several {noun}s",
                f"give {flag} one of {choices}",
                setting=setting_of(flag),
            )
        columns.append(found[0])
    return columns
