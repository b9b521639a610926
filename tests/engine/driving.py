"""Drives an engine as a runner would."""

from contextlib import closing

import pytest

from streamfilt.engine.core import Engine


def dicts(parts):
    return [event for part in parts for event in part.dicts()]


def feed(engine, records):
    """The events of one batch."""
    return dicts(engine.process(records))


def events_of(records, filters=None, *, size=None, restart=False, workers=(1,), **options):
    """All the events of a stream, fed in batches, with or without a restart after each.

    Each restart takes the next number of `workers`.
    """
    records = list(records)
    engine, events, stored = Engine(filters, workers=workers[0], **options), [], {}
    try:
        for turn, first in enumerate(range(0, len(records), size or len(records)), 1):
            events += feed(engine, records[first : first + (size or len(records))])
            if restart:
                with closing(engine):
                    common, changed = engine.save()
                stored = {key: state for key, state in (stored | changed).items() if state}
                engine = Engine(filters, workers=workers[turn % len(workers)], **options)
                engine.load(common, reversed(stored.values()))
        return events + dicts(engine.finish())
    finally:
        engine.close()


def only(kind, events, *fields):
    chosen = [event for event in events if event["type"] == kind]
    if len(fields) == 1:
        return [event[fields[0]] for event in chosen]
    return [tuple(event[name] for name in fields) for event in chosen] if fields else chosen


_LEEWAY = {
    "probability": {"abs": 0.01},
    "p_change": {"abs": 0.35},
    "mean": {"rel": 0.01},
    "before": {"rel": 0.01},
    "after": {"rel": 0.01},
    "noise_before": {"rel": 0.2},
    "noise_after": {"rel": 0.7},
    "log_likelihood_before": {"rel": 0.1},
    "log_likelihood_after": {"rel": 0.1},
}


def assert_carried_over(got, want):
    """`want` is what the release that wrote format version 1 gave, whose default model was another.

    So the numbers are only close, and an alarm may come a step sooner, but it names the same start.
    """
    free = {"parameters", "precision"}
    if want["type"] == "change" and got["index"] == want["index"] - 1:
        free |= {"id", "index", "time"}
    for name in want.keys() - free:
        leeway = _LEEWAY.get(name)
        assert got[name] == (pytest.approx(want[name], **leeway) if leeway else want[name]), name
