"""The default cointegration filter: its kernel beside dense algebra, and pairs like real ones."""

import base64
import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import streamfilt as sf
from benchmarks.cointegration_pairs import WALKS, intermittent, log_prices, rolling_verdicts
from streamfilt import IntermittentCointegration as Cointegration
from streamfilt.engine.core import Engine
from streamfilt.kernels import components
from streamfilt.kernels.cointegration import backward, layout, report
from streamfilt.kernels.cointegration.adaptive import noise, regimes, regressions
from tests.engine.driving import feed


def tables(model):
    return [components.read(memory).T.copy() for memory in layout.component_sets(model._state)]


def unpacked(row, legs, tied):
    """A component's first rows, its rows for each x, and its coefficients' mean and covariance."""
    own, counts = row[2:], regressions.row_counts(legs, tied)
    mean = own[counts.means : counts.covariance]
    lower = np.zeros((len(mean), len(mean)))
    lower[np.tril_indices(len(mean))] = own[counts.covariance :]
    return own[:3], own[3 : counts.means].reshape(-1, 3).T, mean, lower + np.tril(lower, -1).T


@pytest.mark.parametrize("slopes", [(1.5,), (1.0, -0.5, 2.0)])
@pytest.mark.parametrize("gap", [0, 2])
def test_a_step_is_each_component_s_kalman_update(slopes, gap):
    ys, legs = intermittent(3, slopes=slopes)[0], len(slopes) + 1
    model = Cointegration(components=64, outlier_rate=0)
    model.update_many([*ys[:55], *[[None] * legs] * gap])
    before, move, state = tables(model), ys[55 + gap] - ys[54], model._state
    [variances] = layout.array(state, "noise").view(layout.NOISE).copy()
    variance = noise.FAST_SHARE * variances["fast"] + (1 - noise.FAST_SHARE) * variances["slow"]
    innovation, lags = layout.array(state, "short_hedge") @ move, layout.array(state, "lags").copy()
    log_pred, dof, checked = model.update(ys[55 + gap]).log_pred, noise.DOF, 0
    for regime, (olds, news) in enumerate(zip(before, tables(model), strict=True)):
        tied, stay = regime < regimes.TIES, layout.array(state, "stay")[regime]
        for old, new in zip(olds, news, strict=False):
            (decay, unit, level), (slope, width, place), mean, cov = unpacked(old, legs, tied)
            if not (unit and old[0]):
                continue
            z = np.array([1, *unit * lags, -unit * level, *unit * width * place])[: len(mean)]
            z *= (gap + 1) / (1 + gap * min(decay, 1))
            own = variance * unit**2 * (dof - 2) / dof
            own *= (gap + 1) / (1 + gap * min(decay, 1) * (2 - min(decay, 1)))
            error, spread = unit * innovation - mean @ z, own + z @ cov @ z
            density = stats.t.pdf(error, dof, scale=np.sqrt(spread)) * unit
            assert new[0] == pytest.approx(old[0] * stay * density / np.exp(log_pred), rel=1e-6)
            gain = cov @ z / (z @ cov @ z + own * (dof + error**2 / spread) / (dof + 1))
            want = cov - np.outer(gain, cov @ z)
            want[0, 0] += regimes.types()["wander"][regime] * own
            (_, _, moved), _, got_mean, got_cov = unpacked(new, legs, tied)
            assert_allclose(got_mean, mean + gain * error, rtol=1e-6, atol=1e-9)
            assert_allclose(got_cov, want, rtol=1e-6, atol=1e-9)
            assert moved == pytest.approx(tied * (level + move[0] - slope @ move[1:]))
            checked += 1
    assert checked > 150


def test_the_smoother_is_forward_backward_over_regimes_and_starts():
    ys, model = intermittent(5)[0][:64], Cointegration(components=64, outlier_rate=0, p_break=0.05)
    tape = backward._play(model._with()._state, ys)
    leave = layout.array(model._state, "leave").reshape(regimes.REGIMES, -1)
    fits, later, want = np.exp(backward._log_fits(tape, 1e-300)), np.ones((len(leave), 64)), []
    for t in range(63, -1, -1):
        weights = tape.rows[t, :, report.TAPE_WEIGHT] * later
        want.append(weights[: regimes.TIES].sum() / weights.sum())
        later, (_, favour, stay) = later * fits[t], tape.notes[t].T
        later = stay[:, None] * later + (leave @ (favour * later[:, t]))[:, None]
    assert_allclose(model.smooth(ys)["p_cointegrated"], want[::-1], atol=1e-9)


def share_tied(**options):
    runs = [Cointegration().update_many(log_prices(seed, **options)) for seed in range(160)]
    return np.mean([run["tied"][250:] for run in runs])


@pytest.mark.parametrize(("half_life", "least"), [(1, 0.97), (3, 0.95), (7, 0.85), (15, 0.55)])
def test_ties_of_every_speed_are_found(half_life, least):
    assert share_tied(half_life=half_life) >= least


def test_a_very_slow_tie_is_found_in_time():
    got = Cointegration().update_many(log_prices(0, 20_000, half_life=70))
    assert got["tied"][5000:].mean() > 0.8
    assert np.median(got["half_life"][5000:]) == pytest.approx(70, rel=0.4)


@pytest.mark.parametrize("walk", WALKS)
def test_short_run_dynamics_are_no_tie(walk):
    assert share_tied(**WALKS[walk]) <= 0.05


def test_legs_that_move_as_one_are_not_tied_for_that_alone():
    assert share_tied(noise=0.05) <= 0.05


def test_a_break_is_seen_sooner_than_by_the_rolling_test():
    waits = []
    for seed in range(15):
        legs = log_prices(seed, half_life=3, until=900)
        both = Cointegration().update_many(legs)["tied"][900:], rolling_verdicts(legs)[650:]
        waits.append([np.argmin(tied) for tied in both])
    ours, peer = np.median(waits, axis=0)
    assert 0 < ours <= peer


@pytest.mark.parametrize("half_life", [1, 3, 7])
@pytest.mark.parametrize("leg", [0, 1])
def test_a_jump_is_a_break_at_once_and_the_new_level_is_a_new_tie(half_life, leg):
    legs = log_prices(1, 2200, half_life=half_life)
    legs[900:, leg] += 0.5
    records = [sf.Record(value=tuple(y)) for y in legs]
    broke, restored = feed(Engine([Cointegration()], emit=["change"]), records)
    assert (broke["regime"], broke["at"], broke["index"]) == ("loose", 900, 903)
    assert abs(broke["after"] - broke["before"]) > 0.25
    assert restored["regime"] == "tied"
    assert abs(Cointegration().update_many(legs)["spread"][-200:].mean()) < 0.02
    assert 900 in [segment.start for segment in Cointegration().partition(legs)]
    assert Cointegration().smooth(legs)["p_change"][900] > 0.9


@pytest.mark.parametrize("length", [1, 2, 3])
def test_bad_prices_show_in_the_zscore_and_raise_no_alarm(length):
    legs = log_prices(1, half_life=3)[:1200]
    clean = Cointegration().update_many(legs)
    legs[900 : 900 + length, 0] += np.log(100)
    got = Cointegration().update_many(legs)
    assert got["tied"][890:].all()
    assert got["zscore"][900] > 20
    assert got["spread"][900] == pytest.approx(np.log(100), abs=0.1)
    assert_allclose(got["slope"][910:], clean["slope"][910:], atol=0.02)


@pytest.mark.parametrize("factor", [0.05, 20])
def test_a_tie_outlasts_a_new_size_of_noise(factor):
    held = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        x, sizes = rng.normal(size=1000).cumsum(), np.repeat([0.2, 0.2 * factor], 500)
        got = Cointegration().update_many(np.column_stack([x + rng.normal(0, sizes), x]))
        held.append(got["tied"][300:].all())
    assert np.mean(held) >= 0.8


@pytest.mark.parametrize("shape", ["jump", "drift"])
@pytest.mark.parametrize("options", [{}, {"prior": {"shape": 4, "rate": 0.5}}], ids=str)
def test_a_new_hedge_ratio_is_learnt_in_a_few_hundred_steps(shape, options):
    errors = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        slopes = np.interp(np.arange(2000), [1200, 1201 if shape == "jump" else 1700], [1, 1.6])
        pushes = rng.normal(size=2000)
        y = (slopes * pushes).cumsum() + rng.normal(0, 0.3, 2000)
        got = Cointegration(**options).update_many(np.column_stack([y, pushes.cumsum()]))
        errors.append(np.abs(got["slope"] - slopes)[1450:].mean())
    assert np.mean(errors) < 0.1


def test_a_version_1_filter_keeps_its_verdict_and_what_it_knew_of_the_tie():
    stored = json.loads((Path(__file__).parents[1] / "fixtures" / "tied_pair_v1.json").read_text())
    legs = log_prices(1, 900, half_life=3)
    got = sf.restore(base64.b64decode(stored["snapshot"])).update_many(legs[600:])
    fresh = Cointegration().update_many(legs)
    assert got["index"][0] == 600
    assert got["tied"].all()
    assert got["p_cointegrated"][0] == pytest.approx(stored["p_cointegrated"], abs=0.1)
    assert np.abs(got["zscore"] - fresh["zscore"][600:]).mean() < 0.4


def test_too_much_state_is_refused():
    with pytest.raises(ValueError, match="too many for 32 legs"):
        Cointegration(slope=[1.0] * 31, components=100_000)
