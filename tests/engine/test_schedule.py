"""Smoothing and refits."""

import collections
import threading

import numpy as np
import pytest

import streamfilt as sf
from benchmarks.series import autoregressive, shifting_mean
from streamfilt.engine.core import Engine
from streamfilt.engine.defaults import PROMPT_KEYS
from streamfilt.engine.step.refits import RefitThread
from tests.engine.driving import events_of, feed, only

PRIOR = {"mean": 0.0, "strength": 0.1, "shape": 20.0, "rate": 20.0}
LEVEL = {"kind": "local_level", "wander": 0.01, "noise_var": 1.0}


@pytest.mark.parametrize(("lag", "every"), [(5, 12), (30, 7), (0, 1)])
@pytest.mark.parametrize("kind", ["changepoint", "reset_lds", "hlds", "hmm"])
def test_smoothed_events_equal_smoothing_all_that_was_seen_by_then(kind, lag, every):
    ys = np.random.default_rng(0).normal(np.repeat([0, 4, 1], 20), np.repeat([1, 1, 3], 20))
    model = sf.build({"kind": kind, "components": 64})
    events = events_of(map(sf.Record, ys), [model], lag=lag, smooth_every=every, refit_every=0)
    assert only("smoothed", events, "index") == list(range(60))
    for event in events:
        if event["type"] == "step":
            seen, exact = event["index"] + 1, None
        elif event["type"] == "smoothed":
            assert seen == 60 or (seen % every == 0 and seen - 1 - event["index"] >= lag)
            exact = exact or model.smooth(ys[:seen])
            for name, column in exact.items():
                assert event[name] == pytest.approx(column[event["index"]], rel=1e-7, abs=1e-9)


def test_both_are_on_by_default_and_zero_turns_either_off():
    records = list(map(sf.Record, np.random.default_rng(0).normal(size=1200)))
    for options, types in [
        ({}, {"step", "smoothed", "refit"}),
        ({"smooth_every": 0}, {"step", "refit"}),
        ({"refit_every": 0}, {"step", "smoothed"}),
    ]:
        assert {event["type"] for event in events_of(records, **options)} == types


@pytest.mark.parametrize(
    "model",
    [
        sf.Changepoint(family="mean", prior={"mean": 0, "var": 9, "noise_var": 1}),
        sf.ResetLDS(model=LEVEL),
    ],
    ids=lambda model: model.kind,
)
def test_refits_improve_the_predictions_after_a_change_of_noise(model):
    ys = np.random.default_rng(0).normal(0, np.repeat([1, 5], [500, 2500]))

    def score(every):
        events = events_of(
            map(sf.Record, ys), [model], window=400, refit_every=every, emit=["step"]
        )
        return np.mean(only("step", events, "log_pred")[1500:])

    ideal = -0.5 * np.log(2 * np.pi * np.e * 25)
    assert score(200) > max(score(0) + 0.1, ideal - 0.1)


def test_a_refit_takes_over_at_its_index_however_long_it_takes(monkeypatch):
    ys = np.random.default_rng(0).normal(np.repeat([0, 9, 30, 18, -9, 3], [31, 14, 22, 9, 35, 19]))
    begun, gate, threads, refit = threading.Event(), threading.Event(), [], sf.Changepoint._refit

    def slow(self, *window):
        threads.append(threading.current_thread())
        begun.set()
        gate.wait(10)
        return refit(self, *window)

    monkeypatch.setattr(sf.Changepoint, "_refit", slow)
    engine, events = Engine(refits=RefitThread(), window=80, refit_every=100), []
    events += feed(engine, map(sf.Record, ys[:109]))  # this does not wait for the fit
    assert begun.wait(10)
    assert threads != [threading.current_thread()]
    threading.Timer(0.05, gate.set).start()
    events += feed(engine, map(sf.Record, ys[109:]))
    (event,) = only("refit", events)
    assert (event["index"], event["window"], event["accepted"]) == (109, [20, 99], True)
    fitted, before = sf.build(event["parameters"]), sf.Changepoint()
    before.update_many(ys[:100])
    assert fitted.hazard != before.hazard
    for name, model in [("after", fitted), ("before", before)]:
        likelihood = before._rewound(80, model).update_many(ys[20:100])["log_pred"].sum()
        assert event[f"log_likelihood_{name}"] == likelihood
    unfitted = sf.Changepoint().update_many(ys)["log_pred"]
    same = np.equal(only("step", events, "log_pred"), unfitted)
    assert same.tolist() == [True] * 110 + [False] * 20


def test_a_fit_that_fails_or_fits_worse_is_dropped_and_says_so(monkeypatch):
    ys = [None] * 100 + np.random.default_rng(0).normal(size=130).tolist()
    refit = sf.Changepoint._refit
    monkeypatch.setattr(sf.Changepoint, "_refit", lambda *given: refit(*given)._with(hazard=0.9))
    events = events_of(map(sf.Record, ys), window=100, refit_every=100)
    failed, worse = only("refit", events)
    assert (failed["accepted"], failed["parameters"], worse["accepted"]) == (False, None, False)
    assert "at least 2 values" in failed["cause"]
    assert "lowered" in worse["cause"]
    assert worse["log_likelihood_after"] < worse["log_likelihood_before"]
    assert only("step", events) == only("step", events_of(map(sf.Record, ys), refit_every=0))


@pytest.mark.parametrize(
    ("noise", "most"),
    [
        (lambda rng, n: rng.normal(size=n), 1),
        (lambda rng, n: rng.standard_t(3, n), 5),
        (lambda rng, n: autoregressive(rng, 0.7, n), 10),
    ],
    ids=["white", "heavy", "autocorrelated"],
)
def test_refits_do_not_breed_false_alarms(noise, most):
    ys = noise(np.random.default_rng(1), 50_000)
    assert len(events_of(map(sf.Record, ys), emit=["change"])) <= 5 * most


def test_refits_leave_small_shifts_found_even_after_a_long_calm():
    ys, truth = shifting_mean(seed=3)
    calm = np.random.default_rng(0).normal(np.mean(ys[:400]), 1, 10_000)
    found = np.array(only("change", events_of(map(sf.Record, [*calm, *ys]), emit=["change"]), "at"))
    hits = sum(np.abs(found - 10_000 - place).min() <= 30 for place in truth)
    assert 2 * hits / (len(found) + len(truth)) >= 0.95


def test_a_key_s_state_does_not_grow():
    engine, rng, sizes = Engine(), np.random.default_rng(0), []
    for _ in range(4):
        feed(engine, map(sf.Record, rng.normal(size=3000)))
        sizes.append(len(engine.save()[1][None]))
    assert max(sizes) < 1.05 * sizes[0]


@pytest.mark.parametrize(
    "given", [{"hazard": 0.0}, {"hazard_after_reset": 0.0}], ids=lambda given: next(iter(given))
)
def test_a_refit_does_not_allow_what_a_chance_of_zero_rules_out(given):
    ys = np.random.default_rng(0).normal(np.tile(np.repeat([0, 9], 50), 3))
    model, [name] = sf.Changepoint(family="normal", prior=PRIOR, **given), given
    events = events_of(map(sf.Record, ys), [model], refit_every=120)
    assert [fitted[name] for fitted in only("refit", events, "parameters")] == [0.0, 0.0]


@pytest.mark.parametrize("refit_every", [0, 90, 200])
def test_keys_in_unison_are_smoothed_in_turn_with_no_change_to_any_event(refit_every):
    ys = np.random.default_rng(0).normal(np.repeat([0, 5], 115)[:, None], size=(230, 200))
    records = [sf.Record(y, f"k{key}") for row in ys.tolist() for key, y in enumerate(row)]
    options = {"lag": 5, "smooth_every": 40, "window": 60, "refit_every": refit_every}
    events = events_of(records, **options)
    smoothed_at, index = collections.defaultdict(set), 0
    for event in events[: -50 * 200]:
        index = event["index"] if event["type"] == "step" else index
        smoothed_at[index] |= {event["key"]} if event["type"] == "smoothed" else set()
    assert PROMPT_KEYS <= len(smoothed_at[39]) < PROMPT_KEYS + 20
    assert max(len(smoothed_at[index]) for index in range(40, 79)) < 20

    def by_id(events):
        return {event["id"]: event for event in events}

    for key in ("k0", "k100", "k150", "k199"):
        alone = events_of([record for record in records if record.key == key], **options)
        assert by_id(event for event in events if event["key"] == key) == by_id(alone)
    assert events_of(records, size=8300, restart=True, workers=(1, 2), **options) == events
