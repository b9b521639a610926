"""Faults that users of other detectors report, none of which the no-argument filter may have."""

import subprocess
import sys

import numpy as np
import pytest

import streamfilt as sf
from benchmarks.accuracy import alarms
from benchmarks.shapes import STEADY


@pytest.fixture(params=range(5))
def rng(request):
    return np.random.default_rng(request.param)


def places(ys):
    return alarms(ys)[0]


def step(rng, size=6.0):
    return rng.normal(size=600) + np.repeat([0.0, size], 300)


@pytest.mark.parametrize(("unit", "offset"), [(1, 0), (-1, 0), (1e-6, 0), (1e6, 0), (1, 1e9)])
def test_a_six_sigma_step_raises_one_alarm_at_its_index(rng, unit, offset):
    assert places(step(rng) * unit + offset) == [300]


@pytest.mark.parametrize("size", [1e3, 1e9])
def test_a_huge_step_is_no_outlier_and_hides_no_later_one(rng, size):
    assert places(step(rng, size) + 6 * (np.arange(600) >= 340)) == [300, 340]


@pytest.mark.parametrize(
    ("noise", "most"),
    [
        ("White noise", 1),
        ("Student-t(3) noise", 5),
        ("AR(1), 0.7", 10),
        ("Steady price, on a tick of 4 sigma", 0),
        ("Random walk, on a tick of 4 sigma", 10),
    ],
)
def test_false_alarms_in_ten_thousand(rng, noise, most):
    assert len(places(STEADY[noise].make(rng, 10_000))) <= most


def test_a_price_that_seldom_leaves_its_tick_is_quiet(rng):
    assert places((100 + 0.0015 * rng.normal(size=10_000)).round(2)) == []


@pytest.mark.parametrize("at", [0, 1, 2, 5, 100, 290, 299])
def test_a_lone_spike_raises_nothing_and_hides_nothing(rng, at):
    ys = step(rng)
    ys[at] = 1e12
    assert places(ys) == [300]


def test_two_equal_spikes_in_a_row_raise_nothing(rng):
    ys = step(rng)
    ys[100:102] = 1e12
    assert places(ys) == [300]


@pytest.mark.parametrize("family", ["trend", "normal"])
def test_a_spike_across_a_vector_raises_nothing(rng, family):
    ys = np.column_stack([step(rng), rng.normal(size=(600, 4)), np.zeros(600)])
    ys[100, :5] = 1e12
    change = sf.Changepoint(family=family).update_many(ys)["change"]
    assert change[change >= 0].tolist() == [300]


def test_zeros_and_then_noise_is_one_change(rng):
    assert places(np.r_[np.zeros(200), rng.normal(size=400)]) == [pytest.approx(200, abs=2)]


def test_noise_that_goes_dead_is_one_change(rng):
    assert places(np.r_[rng.normal(size=200), np.zeros(3000)]) == [pytest.approx(200, abs=10)]


@pytest.mark.parametrize("ys", [np.full(100_000, 3.0), np.arange(5000) / 10], ids=["flat", "line"])
def test_nothing_changes_in_a_noiseless_series(ys):
    assert places(ys) == []


def test_noiseless_steps_are_found_even_after_a_spike():
    ys = np.repeat([0.0, 1.0, 0.0], 200)
    assert places(ys) == [200, 400]
    ys[100] = 1e12
    assert places(ys) == [pytest.approx(200, abs=1), 400]


@pytest.mark.parametrize(
    ("levels", "lengths"),
    [
        ([10, 20, 10], [500] * 3),
        ([10, 20, 30, 40], [500] * 4),
        ([300, 800, 820, 1500, 300], [40] * 5),
        ([0, 1] * 5, [100, 130, 70, 95, 160, 45, 110, 85, 140, 60]),  # a regular one is a season
    ],
)
def test_every_step_of_a_set_point_is_found(levels, lengths):
    assert places(np.repeat(levels, lengths)) == np.cumsum(lengths)[:-1].tolist()


@pytest.mark.parametrize("hold", [2, 5, 10])
def test_a_gauge_that_repeats_its_readings_is_quiet(rng, hold):
    assert len(places(np.repeat(rng.normal(size=10_000 // hold), hold))) <= 10


@pytest.mark.parametrize("gap", [20, 1000])
def test_a_change_in_a_gap_is_dated_at_the_next_value(rng, gap):
    ys = np.r_[rng.normal(size=200), np.full(gap, np.nan), rng.normal(20, 1, 200)]
    assert places(ys) == [200 + gap]


@pytest.mark.parametrize("family", ["trend", "normal"])
def test_a_dimension_may_start_late(rng, family):
    ys = np.column_stack([step(rng), rng.normal(size=600)])
    ys[:150, 1] = np.nan
    change = sf.Changepoint(family=family).update_many(ys)["change"]
    assert change[change >= 0].tolist() == [300]


def test_the_first_values_may_be_missing(rng):
    ys = [None] * 2000 + step(rng).tolist()
    assert places(ys) == [2300]
    assert np.isfinite(sf.Changepoint().smooth(ys)["mean"]).all()


def test_a_long_gap_is_no_change(rng):
    assert places(np.r_[rng.normal(size=300), np.full(5000, np.nan), rng.normal(size=300)]) == []


@pytest.mark.parametrize("factor", [1e-3, 0.25, 4, 1e3])
def test_a_change_of_noise_is_one_change(rng, factor):
    ys = rng.normal(size=900) * np.repeat([1, factor, factor], 300)
    assert places(ys) == [pytest.approx(300, abs=12)]


@pytest.mark.parametrize("slope", [0.05, 0.2])
def test_the_onset_of_a_ramp_is_one_change(rng, slope):
    ys = rng.normal(size=1000) + slope * np.arange(-500, 500).clip(0)
    rise_of_four_sigma = 4 / slope
    assert places(ys) == [pytest.approx(500, abs=rise_of_four_sigma)]


MEMORY = """
import resource, numpy as np, streamfilt as sf
model, rng, peaks = sf.Changepoint(), np.random.default_rng(0), []
for _ in range(200):
    last = model.update_many(rng.normal(size=50_000))
    peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
print(last["index"][-1] + 1, peaks[-1] / peaks[9], last["log_pred"].mean())
"""


def test_memory_is_flat_over_ten_million_points():
    places([0.0])  # a compile in the child would raise its peak, and hide a leak
    run = subprocess.run([sys.executable, "-c", MEMORY], capture_output=True, text=True, check=True)
    points, growth, log_pred = map(float, run.stdout.split())
    assert points == 10_000_000
    assert growth < 1.03
    assert log_pred == pytest.approx(-1.419, abs=0.04)  # the entropy of unit noise
