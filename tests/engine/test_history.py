"""What events recall of earlier steps, beside plain lists of all the steps."""

import numpy as np
import pytest

import streamfilt as sf
from streamfilt.engine.core import Engine
from streamfilt.engine.step.stepper import KeyedFilter
from tests.engine.driving import events_of, feed, only

LEVELS = np.random.default_rng(0).normal(np.repeat([0, 9, 0, 9], 100)).tolist()


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize("smooth_every", [0, 30, 700])
@pytest.mark.parametrize("every", [1, 7, 10**6], ids="every {} unpackable".format)
def test_events_are_as_if_nothing_were_forgotten(every, smooth_every, restart):
    rng = np.random.default_rng(every)
    ys = rng.normal(np.repeat([0, 0.35, 0, 6, 0.3, 0], 900))
    ys[rng.integers(len(ys), size=40)] = 50
    times = [str(n) if n % every else f"jour n° {n}" for n in range(len(ys))]
    model = sf.Changepoint(family="mean", hazard=1e-4)
    events = events_of(
        map(sf.Record, ys, [None] * len(ys), times), [model],
        size=777, restart=restart, smooth_every=smooth_every, refit_every=0,
    )  # fmt: skip
    steps = model.update_many(ys)
    settled = np.flatnonzero(steps["p_change"] < 0.1 + model.hazard)
    changes = only("change", events)
    assert max(event["index"] - event["at"] for event in changes) > 100
    for event in changes:
        assert event["at_time"] == times[event["at"]]
        assert event["before"] == steps["mean"][settled[settled < event["at"]][-1]]
    assert only("smoothed", events, "time") == (times if smooth_every else [])


def test_the_memory_of_a_key_is_bounded():
    engine, sizes = Engine(), []
    for _ in range(3):
        feed(engine, list(map(sf.Record, LEVELS * 10)))
        [state] = engine._owner._filters[0]._table.states.values()
        sizes.append((len(state.history._rows), len(state.history._older), len(state.window._rows)))
    assert (np.array(sizes) <= [512, 33, 1700]).all()


def test_one_key_s_many_refused_rows_do_not_cost_a_round_each(monkeypatch):
    values = [np.inf if n < 300 and n % 3 == 0 else y for n, y in enumerate(LEVELS)]
    records = list(map(sf.Record, values))
    want = events_of(records, size=1, smooth_every=0)
    rounds, step_round = [], KeyedFilter._step_round
    monkeypatch.setattr(KeyedFilter, "_step_round", lambda *a: rounds.append(a) or step_round(*a))
    events_of([record for record in records if record.value != np.inf], smooth_every=0)
    without = len(rounds)
    assert events_of(records, smooth_every=0) == want
    assert len(only("rejected", want)) == 100
    assert len(rounds) - without == without <= 16  # the reviews, and a buffer that grows twice
