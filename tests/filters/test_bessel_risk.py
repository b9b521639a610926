"""`pit`, value at risk and expected shortfall, against quadrature and against what then happens."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import streamfilt as sf
from tests.filters.test_bessel_exact import GRID, MODEL, noise, transition


@pytest.mark.parametrize("level", [1e-4, 0.01, 0.25])
@pytest.mark.parametrize("tail_dof", [None, 2.5, 4.0, 30.0])
def test_a_variance_that_holds_still_gives_the_noises_own_tail(tail_dof, level):
    still = {"input": "returns", "drift": 0.08, "vol_of_vol": 1e-6, "mean": 0.1, "particles": 16}
    ys, law = np.array([-6.0, -2.0, 0.0, 0.1, 3.0]), noise(tail_dof, 2.0)
    got = sf.BesselVolatility(**still, tail_dof=tail_dof, risk_level=level).update_many(ys)
    error = 0.02 if tail_dof == 2.5 else 2e-3  # of Hill's expansion
    assert_allclose(got["pit"], law.cdf(ys - 0.1), rtol=error)
    assert_allclose(got["value_at_risk"], -0.1 - law.ppf(level), rtol=error)
    shortfall = -law.expect(ub=law.ppf(level), conditional=True) - 0.1
    assert_allclose(got["expected_shortfall"], shortfall, rtol=error)


@pytest.mark.parametrize("tail_dof", [None, 5.0])
def test_the_plain_models_tail_matches_a_grid(tail_dof):
    model = sf.BesselVolatility(**MODEL, tail_dof=tail_dof, time_share=1, particles=50_000)
    loss = model.update(3.0).value_at_risk
    belief = transition([1.0], 1.0)[0] * noise(tail_dof, GRID).pdf(3.0)
    belief /= belief.sum()
    assert_allclose(belief @ transition(GRID, 1.0) @ noise(tail_dof, GRID).cdf(-loss), 0.01, 0.03)
    want = belief @ transition(GRID, 4.0) @ noise(tail_dof, 4 * GRID).cdf(-5.0)
    assert_allclose(model.update(-5.0, 4.0).pit, want, rtol=0.03)


@pytest.mark.parametrize("settings", [{}, {"adaptive": False, "leverage": -0.7}, {"mean_var": 0.2}])
def test_a_step_agrees_with_the_method_and_with_the_next_pit(settings):
    model = sf.BesselVolatility(input="returns", particles=20_000, **settings)
    model.update_many(np.random.default_rng(0).normal(size=100))
    step = model.update(-3.0)
    assert_allclose(step.value_at_risk, model.value_at_risk(), rtol=0.02)
    assert_allclose(copy.copy(model).update(-step.value_at_risk).pit, 0.01, rtol=1e-3)


@pytest.mark.parametrize("last", [0.5, -40.0], ids=["calm", "a jump in doubt"])
def test_the_adaptive_models_tail_is_that_of_its_density(last):
    model = sf.BesselVolatility(input="returns", particles=2, risk_level=0.05)
    model.update_many(np.random.default_rng(0).gamma(8, size=1500) / 8**0.5 - 8**0.5)
    step, ys = model.update(last), np.sinh(np.linspace(-8, 8, 3001))
    after = [copy.copy(model).update(y) for y in ys.tolist()]
    density = np.exp([each.log_pred for each in after])
    below = integrate.cumulative_trapezoid(density, ys, initial=0)
    assert_allclose([each.pit for each in after], below, atol=1e-3)
    assert_allclose(np.interp(-step.value_at_risk, ys, below), 0.05, rtol=0.01)
    lost = integrate.cumulative_trapezoid(-ys * density, ys, initial=0)
    assert_allclose(np.interp(0.05, below, lost) / 0.05, step.expected_shortfall, rtol=0.01)
    assert_allclose(np.interp(-model.value_at_risk(0.9), ys, below), 0.9, atol=2e-3)


@pytest.mark.parametrize("kind", ["normal", "heavy", "skewed", "stale"])
def test_the_value_at_risk_is_breached_as_often_as_it_says(kind):
    rng, size = np.random.default_rng(0), 20_000
    ys = {
        "normal": rng.normal(size=size),
        "heavy": rng.standard_t(3.5, size),
        "skewed": stats.jf_skew_t(3, 4).rvs(size, random_state=rng) + 0.45,
        "stale": rng.normal(size=size) * (rng.random(size) < 0.3),
    }[kind]
    got = sf.BesselVolatility(input="returns", particles=2).update_many(ys)
    breached = -ys[1000:] > got["value_at_risk"][999:-1]
    assert 0.007 < breached.mean() < 0.013
    assert np.mean(breached != (got["pit"][1000:] < 0.01)) < 2e-4
    assert_allclose(np.mean((-ys[1000:] / got["expected_shortfall"][999:-1])[breached]), 1, 0.1)


def test_a_vector_has_a_tail_for_each_part_and_what_is_missing_has_no_pit():
    model = sf.BesselVolatility(input="returns")
    assert model.update(None).value_at_risk == 0.0
    model.update_many(np.random.default_rng(0).normal(size=(200, 3)))
    step = model.update([-3.0, np.nan, 3.0])
    assert step.pit[0] < 0.02 < step.pit[1] == 0.5 < 0.98 < step.pit[2]
    assert_array_equal(step.value_at_risk, model.value_at_risk())
    assert np.greater(step.expected_shortfall, step.value_at_risk).all()


@pytest.mark.parametrize("settings", [{}, {"adaptive": False}, {"tail_dof": None}])
def test_wild_values_and_times_leave_every_field_finite(settings):
    for rng in map(np.random.default_rng, range(20)):
        sizes = rng.choice([0, 1e-120, 1e-30, 1, 1e30, 1e99, np.nan], 30).repeat(
            rng.integers(1, 60)
        )
        ys = sizes * rng.normal(size=len(sizes))
        times = rng.choice([0, 1e-6, 60, 1e5, -1e4, 1e11], len(ys)).cumsum()
        dts = rng.choice([0, 1, 1e-9, 1e14], len(ys)) if rng.random() < 0.5 else None
        model = sf.BesselVolatility(input="returns", particles=16, **settings)
        for name, column in model.update_many(ys, dts, times).items():
            assert np.isfinite(column).all(), name
