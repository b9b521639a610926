"""ISO 8601 times with or without their hyphens and colons, such as 20250102T030000-0800."""

import re
from datetime import datetime

_TIME = re.compile(
    r"""
    (?P<year>[12]\d{3}) (?P<hyphen>-?) (?P<month>\d\d) (?P=hyphen) (?P<day>\d\d)
    (?P<joint>[T ]?) (?P<hour>\d\d)
    (?: (?P<colon>:?) (?P<minute>\d\d)
        (?: (?P=colon) (?P<second>\d\d) (?:[.,](?P<fraction>\d+))? )? )?
    (?: [ ]? (?P<zone> Z | (?P<sign>[-+\u2212]) (?P<hours>\d\d) (?: :? (?P<minutes>[0-5]\d))? ) )?
    """,
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)


def as_extended(text: str, *, needs_t: bool = False) -> str | None:
    """A date and a time of day in the extended format, or None if the text is no such thing.

    The T may be a space, or be left out before seconds and a zone, unless `needs_t`. That is for
    text that is not known to be a time, since "20250102 1030" may as well be two numbers.
    """
    if not (match := _TIME.fullmatch(text)):
        return None
    if match["joint"] not in ("T", "t"):
        is_whole = match["minute"] if match["joint"] else match["second"] and match["zone"]
        if needs_t or not is_whole:
            return None
    zone = "Z" if match["zone"] else ""
    if sign := match["sign"]:
        zone = f"{'+' if sign == '+' else '-'}{match['hours']}:{match['minutes'] or '00'}"
    fraction = f".{match['fraction']}" if match["fraction"] else ""
    clock = f"{match['hour']}:{match['minute'] or '00'}:{match['second'] or '00'}{fraction}"
    iso = f"{match['year']}-{match['month']}-{match['day']}T{clock}{zone}"
    try:
        datetime.fromisoformat(iso)
    except ValueError:
        return None
    return iso
