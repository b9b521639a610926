"""The state-space filters against their twins, and against statsmodels."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

import streamfilt as sf
from streamfilt.kernels import chunked_replay, components
from streamfilt.kernels.kalman.steps import unpack
from streamfilt.kernels.statespace import layout
from tests.lds_twins import enumerate_regimes, random_model

GAMMA = {"shape": 2.0, "rate": 1.5}


@pytest.fixture(params=range(2))
def rng(request):
    return np.random.default_rng(request.param)


def holey(rng, ys):
    return np.where(rng.random(ys.shape) < 0.25, np.nan, ys)


def assert_equals(model, ys, emissions, want):
    likelihood, columns = want
    smoothed, filtered = model.smooth(ys, emissions), model.update_many(ys, emissions)
    assert filtered["log_pred"].sum() == pytest.approx(likelihood, abs=1e-9)
    for name in columns.keys() & smoothed.keys():
        assert_allclose(smoothed[name], columns[name], atol=1e-9, err_msg=name)
        assert_allclose(filtered[name][-1], columns[name][-1], atol=1e-9, err_msg=name)


@pytest.mark.parametrize(("n", "d"), [(1, 2), (4, 3)])
@pytest.mark.parametrize("prior", [None, GAMMA], ids=["reset_lds", "hlds"])
def test_resets_with_a_changing_emission_and_holes(rng, n, d, prior, monkeypatch):
    monkeypatch.setattr(chunked_replay, "_TAPE_FLOATS", 1)
    m, emissions = random_model(rng, n, d), rng.normal(size=(7, d, n))
    ys = holey(rng, 3 * rng.normal(size=(7, d)))
    model = sf.ResetLDS(model=m, hazard=0.2)
    if prior:
        model = sf.HLDS(model=m, hazard=0.2, prior=prior, reset_state=True)
    want = enumerate_regimes([m], np.ones(1), np.array([[0.2]]), ys, emissions, prior)
    assert_equals(model, ys, emissions, want)
    looped = sf.build(model.spec)
    for y, emission in zip(ys, emissions, strict=True):
        looped.update(y, emission)
    assert looped.snapshot() == model.snapshot()


@pytest.mark.parametrize("hazard", [0.0, 0.1])
def test_switches_with_an_impossible_one(rng, hazard):
    models, ys = (
        [random_model(rng, 2, 2) for _ in range(3)],
        holey(rng, 3 * rng.normal(size=(5, 2))),
    )
    initial, switch = (
        np.array([0.7, 0.3, 0]),
        np.array([[0.8, 0.2, 0], [0.1, 0.6, 0.3], [0.4, 0, 0.6]]),
    )
    leave = switch - np.diag(switch.diagonal() * (1 - hazard))
    model = sf.SwitchResetLDS(models=models, initial=initial, switch=switch, hazard=hazard)
    assert_equals(model, ys, None, enumerate_regimes(models, initial, leave, ys))


def test_states_that_last_one_step_give_a_reset_its_own_emission(rng):
    # The second state copies the first at a reset, and the third is an offset and extra noise.
    m = {
        "transition": np.diag([1.0, 0, 0]),
        "transition_cov": np.diag([0.1, 0, 0]),
        "emission": [[1.0, 2.0, 1.0]],
        "emission_cov": 0.5,
        "reset_mean": [1.0, 1.0, 7.0],
        "reset_cov": [[4.0, 4.0, 0], [4.0, 4.0, 0], [0, 0, 2.0]],
    }
    model = sf.ResetLDS(model=m, hazard=0.2)
    at_a_reset = stats.norm(3 * 1.0 + 7.0, np.sqrt(9 * 4.0 + 2.5))
    assert sf.build(model.spec).update(3.0).log_pred == pytest.approx(at_a_reset.logpdf(3.0))
    ys, m = model.simulate(6, seed=rng.integers(9))["y"][:, None], model.model
    m = {name: np.array(value) for name, value in m.items()}
    assert_equals(model, ys, None, enumerate_regimes([m], np.ones(1), np.array([[0.2]]), ys))


def statsmodels_smoother(m, ys, emissions):
    n = len(m["transition"])
    peer = KalmanSmoother(ys.shape[1], n, tolerance=0.0)
    peer.bind(np.ascontiguousarray(ys))
    peer["design"], peer["obs_intercept"] = np.moveaxis(emissions, 0, -1), m["emission_offset"]
    peer["transition"], peer["state_intercept"] = m["transition"], m["transition_offset"]
    peer["obs_cov"], peer["state_cov"], peer["selection"] = (
        m["emission_cov"],
        m["transition_cov"],
        np.eye(n),
    )
    peer.initialize_known(m["reset_mean"], m["reset_cov"])
    return peer.smooth()


@pytest.mark.parametrize(("n", "d"), [(1, 1), (3, 2), (20, 18)])
def test_with_no_hazard_all_match_statsmodels(rng, n, d):
    m, emissions = random_model(rng, n, d), rng.normal(size=(300, d, n))
    model = sf.ResetLDS(model=m, hazard=0.0)
    ys = holey(rng, model.simulate(300, emissions)["y"].reshape(300, d))
    want = statsmodels_smoother(m, ys, emissions)
    smoothed, filtered = model.smooth(ys, emissions), model.update_many(ys, emissions)
    pairs = [
        (filtered["log_pred"], want.llf_obs),
        (filtered["mean"], want.filtered_state.T),
        (filtered["var"], want.filtered_state_cov.diagonal()),
        (smoothed["mean"], want.smoothed_state.T),
        (smoothed["var"], want.smoothed_state_cov.diagonal()),
        (sf.HLDS(model=m, prior=GAMMA).smooth(ys, emissions)["mean"], want.smoothed_state.T),
    ]
    for got, expected in pairs:
        assert_allclose(got, expected, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize(("ar", "ma"), [([0.5, -0.3], []), ([0.6], [0.4]), ([], [0.3, -0.2])])
def test_arma_matches_statsmodels_in_likelihood_and_forecast(ar, ma):
    model = sf.ResetLDS(model=sf.models.arma(ar, ma, mean=10.0, noise_var=2.0), hazard=0.0)
    ys = model.simulate(800)["y"]
    ys[[5, 400, 401]] = np.nan
    peer = ARIMA(ys, order=(len(ar), 0, len(ma)))
    peer.ssm.tolerance = 0.0
    want = peer.smooth([10.0, *ar, *ma, 2.0])
    assert_allclose(
        model.smooth(ys)["level"], want.smoother_results.smoothed_forecasts[0], atol=1e-6
    )
    assert model.update_many(ys)["log_pred"].sum() == pytest.approx(want.llf, abs=1e-8)
    got, ahead = model.forecast(12, coverage=0.8), want.get_forecast(12)
    assert_allclose(got["mean"], ahead.predicted_mean, atol=1e-8)
    assert_allclose(
        np.column_stack([got["low"], got["high"]]), ahead.conf_int(alpha=0.2), atol=1e-8
    )
    assert got["index"].tolist() == list(range(800, 812))


def test_the_drifting_models_are_changing_emissions(rng):
    ys, eye = rng.normal(size=(40, 2)), np.eye(2)
    m = {"transition": eye, "transition_cov": 0.01 * eye, "emission": [1, 0], "emission_cov": 2.0}
    lags = np.column_stack([np.r_[0, ys[:-1, 0]], np.r_[0, 0, ys[:-2, 0]]])
    cases = [
        (sf.models.drifting_ar(2, drift_var=0.01, noise_var=2.0), ys[:, 0], lags, 0.25),
        (
            sf.models.drifting_regression(drift_var=0.01, noise_var=2.0),
            ys,
            np.c_[np.ones(40), ys[:, 1]],
            1e4,
        ),
    ]
    for built, observations, emissions, reset_var in cases:
        by_hand = sf.ResetLDS(model={**m, "reset_mean": [0, 0], "reset_cov": reset_var * eye})
        want, got = (
            by_hand.smooth(ys[:, 0], emissions),
            sf.ResetLDS(model=built).smooth(observations),
        )
        assert_allclose(got["mean"], want["mean"], atol=1e-12)


def test_an_hmm_is_exact_with_few_components_and_finds_its_likeliest_path(rng):
    means, covs = (
        2 * rng.normal(size=(3, 2)),
        [random_model(rng, 1, 2)["emission_cov"] for _ in range(3)],
    )
    initial, switch = rng.dirichlet(np.ones(3)), rng.dirichlet(np.ones(3), 3)
    model = sf.HMM(means=means, variances=covs, initial=initial, switch=switch, components=2)
    ys = holey(rng, model.simulate(7)["y"])
    fits = np.ones((7, 3))
    for (t, y), state in itertools.product(enumerate(ys), range(3)):
        if (seen := ~np.isnan(y)).any():
            law = stats.multivariate_normal(means[state][seen], covs[state][seen][:, seen])
            fits[t, state] = law.pdf(y[seen])
    paths = np.array(list(itertools.product(range(3), repeat=7)))
    joint = (
        initial[paths[:, 0]]
        * switch[paths[:, :-1], paths[:, 1:]].prod(1)
        * fits[range(7), paths].prod(1)
    )
    assert model.most_likely_path(ys).tolist() == paths[joint.argmax()].tolist()
    assert_allclose(
        model.smooth(ys)["p_regime"],
        np.tensordot(joint, np.eye(3)[paths], 1) / joint.sum(),
        atol=1e-12,
    )
    assert model.update_many(ys)["log_pred"].sum() == pytest.approx(np.log(joint.sum()))


def test_sixteen_components_smooth_nearly_as_all_do(rng):
    m = random_model(rng, 2, 2)
    ys = sf.ResetLDS(model=m, hazard=0.02).simulate(400)["y"]
    few, exact = (sf.ResetLDS(model=m, hazard=0.02, components=k).smooth(ys) for k in (16, 400))
    for name in ("p_change", "mean", "var"):
        assert np.abs(few[name] - exact[name]).mean() < 2e-3, name


def test_covariances_stay_positive_over_a_million_ill_conditioned_steps():
    m = {
        "transition": [[1, 1, 0.5], [0, 1, 1], [0, 0, 1]],
        "transition_cov": np.diag([0, 0, 1e-24]),
        "emission": [[1, 0, 0], [1, 1e-7, 0]],
        "emission_cov": 1e-10 * np.eye(2),
        "reset_mean": [0, 0, 0],
        "reset_cov": 1e12 * np.eye(3),
    }
    model, rng = sf.ResetLDS(model=m, hazard=1e-6), np.random.default_rng(0)
    for _ in range(10):
        columns = model.update_many(1e-5 * rng.normal(size=(100_000, 2)))
        assert (columns["var"] > 0).all()
        assert np.isfinite(columns["log_pred"]).all()
        beliefs = components.read(layout.arrays(model._state)["component_sets"][0])[
            2 + layout.BELIEF :
        ].T
        assert (unpack(beliefs, 3)[1] > 0).all()  # the pivots of every component's covariance
    assert columns["log_pred"].mean() == pytest.approx(
        2 * stats.norm(0, 1e-5).logpdf(1e-5), abs=0.05
    )
