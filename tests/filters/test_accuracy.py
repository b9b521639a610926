"""The accuracy that the project promises, on simulated and on public series."""

import numpy as np
import pytest

import streamfilt as sf
from benchmarks.accuracy import WINDOW, adwin_alarms, alarms, bound_errors, mean_delay
from benchmarks.real_series import nab_scores, turing_scores
from benchmarks.scores import covering, detection, nab_points, turing_f1
from benchmarks.series import shifting_mean, turing
from tests.twins import PRIORS, draw


def test_scoring_gives_the_published_figures_for_no_changes(shared_data):
    series = turing(shared_data / "tcpd").values()
    scores = [(turing_f1(labels, []), covering(labels, [], len(ys))) for ys, labels in series]
    assert np.mean(scores, axis=0) == pytest.approx([0.689, 0.610], abs=5e-4)


def test_turing_series(shared_data):
    scores = turing_scores(shared_data / "tcpd")
    f1, cover = np.mean(scores, axis=0)
    assert len(scores) == 13
    assert f1 >= 0.75
    assert cover >= 0.70


def test_server_metrics(shared_data):
    score, outside = nab_scores(shared_data / "nab")
    assert score >= 35
    assert outside <= 15


def test_nab_scoring_runs_from_silence_to_the_first_point_of_each_window(shared_data):
    assert nab_scores(shared_data / "nab", lambda ys: ([], [])) == (0, 0)
    assert nab_points([(200, 299)], [200], 1000) == (pytest.approx(1), 0)
    assert nab_points([(200, 299)], [10, 160, 900], 1000) == (pytest.approx(-1.22), 2)


@pytest.mark.parametrize(("shift", "most"), [(0.5, 150), (1, 34), (2, 9)])
def test_a_small_shift_after_a_long_calm_is_found_soon(shift, most):
    assert mean_delay(shift, range(100)) <= most


@pytest.mark.parametrize("seed", range(5))
def test_small_shifts_are_found_sooner_than_by_adwin(seed):
    ys, changes = shifting_mean(seed)
    f1, delays = detection(changes, alarms(ys)[1], WINDOW)
    assert f1 >= 0.95
    assert np.median(delays) <= np.median(detection(changes, adwin_alarms(ys), WINDOW)[1]) / 2


def test_ten_merged_components_are_about_as_good_as_the_top_fifty():
    merged, top = bound_errors("merge", 10, range(10)), bound_errors("top", 50, range(10))
    for name in ("log_pred", "mean", "smoothed mean"):
        assert merged[name] < 1.5 * top[name], name
    assert merged["p_recent"] < 3 * top["p_recent"]
    assert 3 * merged["p_recent"] < bound_errors("top", 10, range(10))["p_recent"]


def test_the_well_log_segments_at_its_strata(shared_data):
    found = np.array(alarms(np.loadtxt(shared_data / "series" / "well_log_4050.txt"))[0])
    # The Turing series is every sixth value. These are the changes most of its annotators marked.
    for stratum in 6 * np.array([179, 255, 281, 311, 343, 402, 412, 422, 432]):
        assert (np.abs(found - stratum) <= 12).sum() == 1, stratum
    assert len(found) <= 40


def test_coal_mine_disasters_fall_around_1890(shared_data):
    path = shared_data / "series" / "coal_disasters_yearly.csv"
    years, counts = np.loadtxt(path, delimiter=",", skiprows=1, unpack=True)
    model = sf.Changepoint(family="poisson")
    smoothed, change = model.smooth(counts), model.update_many(counts)["change"]
    assert years[change[change >= 0]].tolist() == [pytest.approx(1890, abs=3)]
    assert smoothed["p_change"][np.abs(years - 1891) <= 5].sum() > 0.9
    assert smoothed["mean"][[20, 70]] == pytest.approx([3.1, 0.95], abs=0.25)


@pytest.mark.parametrize("family", PRIORS)
@pytest.mark.parametrize("learnt", [True, False])
def test_every_family_finds_its_kind_of_change_once(family, learnt):
    ys = draw(family, np.random.default_rng(0), 2000, missing=0.02)
    prior = None if learnt else PRIORS[family]
    model = sf.Changepoint(family=family, prior=prior, hazard=1 / len(ys))
    change = model.update_many(ys)["change"]
    assert change[change >= 0].tolist() == [pytest.approx(1000, abs=5)]


def test_the_normal_family_finds_a_change_of_correlation_alone():
    rng = np.random.default_rng(0)
    halves = [rng.multivariate_normal([0, 0], [[1, r], [r, 1]], 400) for r in (0.9, -0.9)]
    change = sf.Changepoint(family="normal").update_many(np.vstack(halves))["change"]
    assert change[change >= 0].tolist() == [pytest.approx(400, abs=5)]


def test_counts_of_any_size_need_no_prior():
    counts = np.random.default_rng(0).poisson(np.repeat([0, 5, 5000, 1e9, 1.001e9], 100))
    change = sf.Changepoint(family="poisson").update_many(counts)["change"]
    assert change[change >= 0].tolist() == [100, 200, 300, 400]
