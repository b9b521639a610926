"""How much text is read, and how messages quote it."""

import reprlib

MAX_LINE = 4_000_000
"""Characters. A longer line is cut to one more than this, which is how readers know it."""
TOO_LONG = f"the line is longer than the limit of {MAX_LINE:,} characters"
UNDECODED = "\ufffd"
"""Stands for bytes that could not be decoded."""

_short = reprlib.Repr()
_short.maxstring = _short.maxother = 60
_short.maxlevel = 1


def show(cell: object) -> str:
    """A cell as messages quote it: short and on one line."""
    return _short.repr(cell)
