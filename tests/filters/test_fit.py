import numpy as np
import pytest
from numpy.testing import assert_allclose

import streamfilt as sf
from tests.filters.outcomes import likelihood
from tests.twins import PRIORS, draw

TRUTHS = {
    "normal": {"mean": 10.0, "strength": 0.05, "shape": 4.0, "rate": 8.0},
    "mean": {"mean": 10.0, "var": 30.0, "noise_var": 2.0},
    "variance": {"shape": 1.0, "rate": 3.0},
    "poisson": {"shape": 3.0, "rate": 0.1},
    "bernoulli": {"alpha": 0.4, "beta": 0.6},
    "trend": {
        **{"mean": 10.0, "strength": 0.05, "slope": 0.3, "slope_strength": 50.0},
        **{"shape": 4.0, "rate": 8.0},
    },
}


def draw_segment(family, p, rng, n):
    if family == "bernoulli":
        return rng.binomial(1, rng.beta(p["alpha"], p["beta"]), n)
    if family == "mean":
        return rng.normal(rng.normal(p["mean"], p["var"] ** 0.5), p["noise_var"] ** 0.5, n)
    gamma = rng.gamma(p["shape"], 1 / p["rate"])
    if family == "poisson":
        return rng.poisson(gamma, n)
    ys = rng.normal(0, gamma**-0.5, n)
    if family != "variance":
        ys += rng.normal(p["mean"], (p["strength"] * gamma) ** -0.5)
    if family == "trend":
        ys += rng.normal(p["slope"], (p["slope_strength"] * gamma) ** -0.5) * np.arange(n)
    return ys


def simulate(family, lengths, rng):
    return np.concatenate([draw_segment(family, TRUTHS[family], rng, n) for n in lengths])


@pytest.mark.parametrize("family", TRUTHS)
def test_em_recovers_the_hazard_and_the_prior(family):
    rng = np.random.default_rng(0)
    ys = simulate(family, rng.geometric(0.02, 500), rng)
    fitted = sf.Changepoint(family=family, prior=PRIORS[family], outlier_rate=0.0).fit(ys)
    assert fitted.hazard == pytest.approx(0.02, rel=0.2)
    assert fitted.prior == pytest.approx(TRUTHS[family], rel=0.25)


def test_em_recovers_a_normal_wishart_prior():
    rng, cov = np.random.default_rng(0), np.array([[4.0, 3.0], [3.0, 9.0]])
    segments = []
    for n in rng.geometric(0.03, 400):
        root = rng.multivariate_normal([0, 0], np.linalg.inv(2 * cov), 9)  # shape 4
        noise = np.linalg.inv(root.T @ root)
        segments.append(
            rng.multivariate_normal(rng.multivariate_normal([5, -5], noise * 20), noise, n)
        )
    start = sf.Changepoint(family="normal", prior=PRIORS["normal"], outlier_rate=0.0)
    prior = start.fit(np.vstack(segments)).prior
    assert_allclose(prior["mean"], [5, -5], atol=0.7)
    assert_allclose([prior["strength"], prior["shape"]], [0.05, 4], rtol=0.2)
    assert_allclose(prior["rate"], cov, rtol=0.25)


def test_each_dimension_gets_its_own_prior():
    ys = np.random.default_rng(0).poisson([3, 50], (300, 2))
    prior = sf.Changepoint(family="poisson", prior=PRIORS["poisson"]).fit(ys).prior
    assert_allclose(np.divide(prior["shape"], prior["rate"]), [3, 50], rtol=0.1)


def test_em_recovers_the_hazard_after_a_reset():
    rng = np.random.default_rng(0)
    ys = simulate("mean", np.where(rng.random(800) < 0.4, 1, 1 + rng.geometric(0.03, 800)), rng)
    start = sf.Changepoint(
        family="mean", prior=TRUTHS["mean"], hazard_after_reset=0.05, outlier_rate=0.0
    )
    fitted = start.fit(ys, fixed=["prior"])
    assert [fitted.hazard, fitted.hazard_after_reset] == pytest.approx([0.03, 0.4], rel=0.2)
    assert fitted.prior == TRUTHS["mean"]


@pytest.mark.parametrize("family", TRUTHS)
def test_each_iteration_raises_the_likelihood(family):
    rng = np.random.default_rng(1)
    ys = simulate(family, rng.geometric(0.05, 20), rng)
    start = sf.Changepoint(family=family, prior=PRIORS[family], outlier_rate=0.0, components=600)
    scores = [likelihood(start, ys)] + [likelihood(start.fit(ys, iterations=n), ys) for n in (1, 2)]
    assert scores[0] < scores[1] < scores[2]


def test_a_learnt_prior_stays_learnt_while_the_hazard_is_fitted():
    rng = np.random.default_rng(0)
    levels = np.repeat([0, 10] * 50, rng.multinomial(4000, [0.01] * 100))  # even ones are a season
    fitted = sf.Changepoint().fit(levels + rng.normal(size=4000))
    assert fitted.prior is None
    assert fitted.hazard == pytest.approx(1 / 40, rel=0.1)


@pytest.mark.parametrize("family", TRUTHS)
def test_a_window_with_no_change_gives_a_filter_that_still_finds_one(family):
    ys = draw(family, np.random.default_rng(0), 1000)
    fitted = sf.Changepoint(family=family, prior=PRIORS[family]).fit(ys[:500])
    change = fitted.update_many(ys)["change"]
    assert change[change >= 0].tolist() == [pytest.approx(500, abs=10)]


def test_a_first_guess_in_the_wrong_units_is_outgrown():
    rng = np.random.default_rng(0)
    ys = 1e9 + 1e4 * simulate("normal", [100] * 30, rng)
    fitted = sf.Changepoint(family="normal", prior=PRIORS["normal"]).fit(ys)
    assert fitted.prior["mean"] == pytest.approx(1e9 + 1e5, abs=3e4)
    assert fitted.prior["rate"] / fitted.prior["shape"] == pytest.approx(2e8, rel=0.5)


@pytest.mark.parametrize(
    ("ys", "settings", "message"),
    [
        ([], {}, "at least 2 values"),
        ([None] * 9, {}, "at least 2 values"),
        ([3.0] * 9, {}, "constant values"),
        ([1, 2, 3], {"fixed": ["hazzard"]}, "did you mean 'hazard'"),
    ],
)
def test_what_cannot_be_fitted_is_refused(ys, settings, message):
    with pytest.raises(ValueError, match=message):
        sf.Changepoint(family="normal", prior=PRIORS["normal"]).fit(ys, **settings)
