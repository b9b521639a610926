"""Rows that are out of the ordinary cost a long run little, and change none of its events."""

import numpy as np
import pytest
from streamfilt.engine.slots import Slots
from streamfilt.engine.together import Together

import streamfilt as sf
from tests.engine.driving import events_of, only

LEVELS = np.random.default_rng(0).normal(np.repeat([0, 9, 0, 9], 100)).tolist()


def count_calls(monkeypatch, owner, name):
    calls, method = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *args: calls.append(args) or method(*args))
    return calls


@pytest.mark.parametrize("every", [1, 2, 7])
def test_times_that_fit_no_stamp_are_stepped_together_and_recalled(monkeypatch, every):
    times = [str(n) if n % every else f"jour n° {n}" for n in range(len(LEVELS))]
    records = [sf.Record(y, "ab"[n % 3 > 0], times[n]) for n, y in enumerate(LEVELS)]
    want = events_of(records, size=1, smooth_every=30)
    alone = count_calls(monkeypatch, Slots, "step")
    assert events_of(records, size=80, restart=True, smooth_every=30) == want
    assert not alone
    assert sorted(only("smoothed", want, "time")) == sorted(times)
    assert times[100] in only("change", want, "at_time")


def test_one_key_s_many_refused_rows_do_not_cost_a_round_each(monkeypatch):
    values = [np.inf if n < 300 and n % 3 == 0 else y for n, y in enumerate(LEVELS)]
    records = list(map(sf.Record, values))
    want = events_of(records, size=1, smooth_every=0)
    rounds = count_calls(monkeypatch, Together, "_round")
    assert events_of(records, smooth_every=0) == want
    assert len(only("rejected", want)) == 100
    assert len(rounds) == 1
