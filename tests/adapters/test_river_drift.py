"""DriftDetector alone, and inside river's estimators."""

import pickle

import numpy as np
import pytest
from river import drift, forest, linear_model

import streamfilt as sf
from benchmarks.river_drift import STREAMS, accuracy, alarms, detect, flips
from streamfilt.adapters.river import DriftDetector


def errors(*rates, seed=0, length=600):
    return (rates > np.random.default_rng(seed).random((len(rates), length)).T).T.ravel().tolist()


def segments(detector, values, length=600):
    return [t // length for t in alarms(detector, values)]


@pytest.mark.parametrize("title", STREAMS)
def test_changes_of_every_kind_are_found(title):
    f1, delay, _ = detect(DriftDetector, STREAMS[title], range(50, 53))
    assert f1 >= (0.6 if "gradual" in title else 0.85)
    assert delay < 150


@pytest.mark.parametrize("rate", [0.0, 0.01, 0.2, 0.5, 0.9])
def test_a_steady_error_rate_is_quiet(rate):
    assert not list(alarms(DriftDetector(), errors(rate, length=5000)))


@pytest.mark.parametrize(
    ("kind", "direction", "expected"),
    [
        (bool, None, [1]),
        (np.bool_, None, [1]),
        (bool, "both", [1, 2]),
        (int, None, [1, 2]),
        (float, "up", [1]),
        (np.int8, "down", [2]),
    ],
)
def test_direction(kind, direction, expected):
    values = list(map(kind, errors(0.1, 0.6, 0.1)))
    assert segments(DriftDetector(direction=direction), values) == expected


def test_a_burst_of_errors_in_a_good_model_passes_without_a_warning():
    detector = DriftDetector()
    for wrong in [False] * 1000 + [True, False, False, False, False] * 5 + [False] * 200:
        detector.update(wrong)
        assert not detector.warning_detected
        assert not detector.drift_detected


def test_warnings_lead_to_a_drift_and_are_off_when_it_fires():
    detector, states = DriftDetector(), ""
    for wrong in errors(0.1, 0.4):
        detector.update(wrong)
        states += ".wd!"[detector.warning_detected + 2 * detector.drift_detected]
    assert "wwwd." in states
    assert states.count("d") == 1
    assert "!" not in states
    assert states.count("w") < 100


@pytest.mark.parametrize("scale", [1e-6, 1.0, 1e6])
def test_numbers_that_begin_like_booleans(scale):
    values = np.random.default_rng(0).normal(np.repeat([0.0, 4.0], 600)) * scale
    values[:3] = 0
    assert segments(DriftDetector(), [None, *values[1:]]) == [1]


@pytest.mark.parametrize("bad", ["yes", np.inf, [0.5, 1.0]])
def test_a_bad_value_changes_nothing(bad):
    detector = DriftDetector()
    detector.update(True)
    before = pickle.dumps(detector)
    with pytest.raises((TypeError, ValueError)):
        detector.update(bad)
    assert pickle.dumps(detector) == before


def test_a_pickle_carries_on_and_a_clone_starts_afresh():
    values = errors(0.1, 0.4, 0.1, 0.7)
    detector = DriftDetector(sf.Changepoint(family="bernoulli", hazard=0.001))
    whole = list(alarms(detector.clone(), values))
    early = list(alarms(detector, values[:620]))
    later = alarms(pickle.loads(pickle.dumps(detector)), values[620:])
    assert early + [620 + t for t in later] == whole == list(alarms(detector.clone(), values))
    assert len(whole) == 2


def test_retraining_is_as_accurate_as_with_rivers_detectors():
    streams = [flips(180, noise, 1, np.random.default_rng(7)) for noise in (0.0, 0.2)]
    ours, *theirs = (
        sum(accuracy(make(), linear_model.LogisticRegression(), rows) for rows in streams)
        for make in (DriftDetector, drift.binary.HDDMA, drift.binary.HDDMW)
    )
    assert ours >= max(theirs)


def test_a_forest_replaces_its_trees():
    model = forest.ARFClassifier(n_models=2, drift_detector=DriftDetector(), seed=0)
    for x, y in flips(180, 0.0, 1, np.random.default_rng(0))[1000:1400]:
        model.learn_one(x, y)
    assert model.n_drifts_detected() >= 2


def test_a_change_whose_alarm_waits_to_see_it_last_is_one_drift():
    rng = np.random.default_rng(0)
    ys = rng.normal(np.repeat([0, 6], [1500, 200]))
    for first in range(100, 1400, 170):
        ys[first + rng.integers(80) :][: rng.integers(6, 14)] += 8
    assert np.flatnonzero(sf.Changepoint().update_many(ys)["change"] >= 0)[-1] > 1515
    [drift] = [t for t in alarms(DriftDetector(sf.Changepoint()), ys.tolist()) if t >= 1500]
    assert drift < 1505
