"""Events as lines for a person to read."""

import math
from itertools import repeat
from typing import Any

from rich.text import Text

from .._wording import count, printable
from ..engine.protocols import Event

_MOST_COLUMNS = 3


def _transition(before: Any, after: Any, digits: int) -> str:
    """Both numbers, with digits enough to tell the two apart."""
    if isinstance(after, list):
        pairs = zip(before if isinstance(before, list) else repeat(None), after, strict=False)
        return f"[{', '.join(_transition(a, b, digits) for a, b in pairs)}]"
    if before is None or after is None:
        sides = ("?" if x is None else _number(x, abs(x), digits) for x in (before, after))
        return " -> ".join(sides)
    size, gap = max(abs(before), abs(after)), abs(after - before)
    if digits > 2 and gap:
        digits = min(max(digits, math.ceil(math.log10(size / gap)) + 1), 15)
    return f"{_number(before, size, digits)} -> {_number(after, size, digits)}"


def _number(number: float, size: float, digits: int) -> str:
    """To the decimal place that gives `size` these digits, but with at least 2 of its own."""
    if not number:
        return "0"
    if not 1e-4 <= size < 1e15:
        return f"{number:#.{digits}g}"
    places = max(digits - 1 - math.floor(math.log10(size)), 0)
    needed = 1 - math.floor(math.log10(abs(number)))
    return f"{number:.1e}" if needed > max(places, 5) else f"{number:,.{max(places, needed)}f}"


def _level_and_noise(fields: Event) -> str:
    if "anomaly" in fields:
        return "  expected {}, got {}".format(
            *_transition(fields["before"], fields["after"], 4).split(" -> ")
        )
    text = ""
    if fields["before"] or fields["after"]:
        text += f"  level {_transition(fields['before'], fields['after'], 4)}"
    if "noise_after" in fields:
        text += f"  noise {_transition(fields['noise_before'], fields['noise_after'], 2)}"
    return text


def _append_columns(line: Text, event: Event) -> None:
    """The first few columns that moved. If none stands out, a short vector is shown whole."""
    places, size = event["columns"], len(event["after"])
    if not places:
        whole = size <= _MOST_COLUMNS
        line.append(_level_and_noise(event) if whole else f"  no one column of {size:,} stands out")
    names = event.get("column_names") or [f"value {place}" for place in places]
    for place, name in zip(places[:_MOST_COLUMNS], names, strict=False):
        fields = ("before", "after", "noise_before", "noise_after")
        own = {f: event[f] and event[f][place] for f in fields if f in event}
        line.append(f"  {printable(name)}:", "green").append(_level_and_noise(event | own)[1:])
    if len(places) > _MOST_COLUMNS:
        line.append(f"  and {count(len(places) - _MOST_COLUMNS, 'more column')}")


def describe_change(event: Event, kind: str = "changepoint", *, named: bool = False) -> Text:
    """One line for a `change` event of a kind of filter, with the filter's name if `named`."""
    line = Text() if event["key"] is None else Text(f"{printable(event['key'])}  ", "cyan")
    line.append(printable(event["at_time"] or f"index {event['at']:,}"), "bold")
    if named:
        line.append(f"  {printable(event['filter'])}", "magenta")
    if (regime := event.get("regime")) is not None:
        line.append(f"  now {regime}" if isinstance(regime, str) else f"  regime {regime}")
    if "anomaly" in event:
        line.append(f"  {event['anomaly']}", "yellow")
    if kind in ("hlds", "bessel"):
        line.append(f"  volatility {_transition(event['before'], event['after'], 2)}")
    elif kind == "cointegration":
        line.append(f"  spread {_transition(event['before'], event['after'], 2)}")
    elif "columns" in event:
        _append_columns(line, event)
    else:
        line.append(_level_and_noise(event))
    return line.append(f"  seen {count(event['index'] - event['at'], 'step')} later", "dim")


def describe_verdict(step: Event, *, named: bool) -> str:
    """Where a pair stands. Alarms alone do not say, as the first verdict raises none."""
    whose = [step["key"], step["filter"] if named else None]
    verdict = ("tied" if step["tied"] else "loose") if step["decided"] else "undecided"
    slopes = step["slope"] if isinstance(step["slope"], list) else [step["slope"]]
    return "".join(f"{name}  " for name in whose if name is not None) + (
        f"at the end: {verdict}  P(tied) {step['p_cointegrated']:.2f}  "
        f"slope {', '.join(f'{slope:.4g}' for slope in slopes)}"
    )


def describe_gap(event: Event) -> str:
    lost = "records may be" if event["missed"] is None else count(event["missed"], "record")
    whose = "" if event["key"] is None else f" of {event['key']}"
    return f"gap: {lost} missing{whose}, as {event['cause']}"
