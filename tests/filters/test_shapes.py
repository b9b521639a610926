"""The no-argument filter is quiet on the shapes of ordinary metrics, and finds their changes."""

import numpy as np
import pytest

import streamfilt as sf
from benchmarks.accuracy import alarms, false_alarms, mean_delay, share_found
from benchmarks.scores import detection
from benchmarks.series import autoregressive
from benchmarks.shapes import CHANGING, STEADY, peaks, with_a_change

# In 10,000 points. Any other kind may have 2.
MOST_FALSE = {
    "White noise": 0.2,
    "Ramp": 0.2,
    "Student-t(3) noise": 1,
    "AR(1), 0.9": 5,
    "Random walk": 5,
    "Random walk, on a tick of 4 sigma": 5,
    "Routine bursts": 6,
    "A period that is not whole": 5,
}


@pytest.fixture(params=range(5))
def rng(request):
    return np.random.default_rng(request.param)


@pytest.mark.parametrize("name", STEADY)
def test_a_steady_series_is_quiet(name):
    assert false_alarms(STEADY[name], range(8)) <= MOST_FALSE.get(name, 2)


@pytest.mark.parametrize("name", CHANGING)
def test_a_change_is_found_in_time(name):
    assert share_found(CHANGING[name], range(40)) >= (0.75 if "bursts" in name else 0.85)


@pytest.mark.parametrize("name", CHANGING)
def test_a_change_raises_about_one_alarm(name):
    kind, counts = CHANGING[name], []
    for seed in range(20):
        ys, at = with_a_change(kind, np.random.default_rng(seed), after=400)
        counts.append(sum(t >= at for t in alarms(ys, **kind.settings)[1]))
    assert np.mean(counts) < 1.5


def test_each_sensitivity_trades_false_alarms_for_delay():
    levels = [{"sensitivity": level} for level in ("low", "normal", "high")]
    low, normal, high = (false_alarms(STEADY["AR(1), 0.9"], range(8), **s) for s in levels)
    assert low < normal < high
    low, normal, high = (mean_delay(1, range(40), **s) for s in levels)
    assert low > normal > high


@pytest.mark.parametrize("length", [1, 2, 3, 4, 6, 10, 25, 60])
@pytest.mark.parametrize("height", [-8, 50, 1e6])
def test_an_excursion_gets_both_its_alarms_or_neither(rng, length, height):
    ys = rng.normal(size=500)
    ys[200 : 200 + length] += height
    assert alarms(ys)[0] in ([[200, 200 + length], []] if length < 6 else [[200, 200 + length]])


def test_a_few_outages_are_no_routine(rng):
    starts = np.array([300, 710, 1020, 1600])
    ys = rng.normal(100, 1, 2000)
    for start in starts:
        ys[start : start + 12] -= 80
    assert alarms(ys)[0] == np.sort(np.r_[starts, starts + 12]).tolist()


def test_routine_bursts_do_not_hide_a_far_larger_one(rng):
    ys = STEADY["Routine bursts"].make(rng, 4000)
    ys[3500:3506] += 100
    assert any(abs(at - 3500) <= 1 for at in alarms(ys)[0])


NOISES = {
    "white": lambda rng, n: rng.normal(size=n),
    "heavy": lambda rng, n: rng.standard_t(3, n) / 1.5,
    "correlated": lambda rng, n: autoregressive(rng, 0.6, n) / 2,
}


@pytest.mark.parametrize("noise", NOISES)
def test_frequent_real_shifts_are_all_found(rng, noise):
    lengths = rng.integers(45, 130, 60)
    ys = np.repeat(np.cumsum(rng.uniform(4, 7, 60) * rng.choice([-1, 1], 60)), lengths)
    raised = alarms(ys + NOISES[noise](rng, len(ys)))[1]
    assert detection(lengths.cumsum()[:-1].tolist(), raised, 30)[0] >= 0.93


def test_ten_runs_of_a_benchmark_are_enough():
    assert alarms(np.array([5.12, 5.09, 5.15, 5.07, 5.13, 5.11, 5.61, 5.58, 5.63, 5.6]))[0] == [6]


def test_a_few_exact_values_in_turn_are_noise():
    assert alarms(np.array([1.0, 1.2, 0.9] * 20 + [5.0, 5.1, 4.9])) == ([60], [62])


def test_a_step_on_a_line_with_no_noise_is_found():
    assert alarms(0.1 * np.arange(400) + 3 * (np.arange(400) >= 250))[0] == [250]


def test_a_second_peak_that_takes_over_is_a_change(rng):
    slow = rng.random(900) < np.repeat([0.1, 0.7], [600, 300])
    assert alarms(rng.normal(20 + 12 * slow))[0][-1:] == [pytest.approx(600, abs=30)]


def test_the_mean_of_two_peaks_is_that_of_all_values(rng):
    ys = peaks(rng, 1500, [0.7, 0.3])
    steps = sf.Changepoint().update_many(ys)
    assert np.median(steps["mean"][-200:]) == pytest.approx(ys.mean(), abs=1)
    assert np.median(steps["precision"][-200:]) == pytest.approx(1, rel=0.4)


@pytest.mark.parametrize(("columns", "moved"), [(2, [1]), (20, [3, 11]), (200, [177])])
def test_an_alarm_names_the_columns_that_moved(rng, columns, moved):
    ys = rng.normal(size=(260, columns)) * 10.0 ** rng.integers(-3, 4, columns)
    ys[200:, moved] += 5 * ys[:, moved].std(axis=0)
    steps = sf.Changepoint().update_many(ys)
    (raised,) = np.flatnonzero(steps["change"] >= 0)
    assert steps["change"][raised] == pytest.approx(200, abs=1)
    assert np.argwhere(steps["moved"]).tolist() == [[raised, column] for column in moved]


def test_a_wide_vector_is_as_quiet_as_a_number(rng):
    assert alarms(rng.normal(size=(1000, 100)))[0] == []


def test_columns_that_change_at_different_times_each_get_an_alarm(rng):
    ys = rng.normal(size=(500, 5))
    ys[200:, 0] += 6
    ys[230:, 4] -= 6
    assert alarms(ys)[0] == [200, 230]


@pytest.mark.parametrize("family", ["normal", "mean"])
def test_the_other_families_name_their_columns_too(family):
    ys = np.random.default_rng(0).normal(size=(300, 3))
    ys[200:, 1] += 12
    model = sf.Changepoint(family=family)
    steps = [model.update(y) for y in ys.tolist()]
    (alarm,) = (step for step in steps if step.change is not None)
    before = model._settled_levels(steps[199])
    assert model._describe_change(before, alarm)["columns"] == [1]
