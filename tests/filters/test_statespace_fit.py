import numpy as np
import pytest
from numpy.testing import assert_allclose

import streamfilt as sf
from streamfilt.filters.statespace.em import Job, em_step
from tests.filters.outcomes import likelihood
from tests.lds_twins import random_model

AR1 = {
    "transition": 0.9,
    "transition_offset": 0.5,
    "transition_cov": 0.3,
    "emission": 1.0,
    "emission_cov": 0.5,
    "reset_mean": -10.0,
    "reset_cov": 9.0,
}
ROUGH = {**AR1, "transition": 0.5, "transition_offset": 0, "transition_cov": 1, "emission_cov": 1}
ROUGH |= {"reset_mean": 0.0, "reset_cov": 30.0}
SCALE = ["emission", "emission_offset"]  # the data cannot tell these from the state's own units


def flat(model):
    return {name: np.ravel(value)[0] for name, value in model.items() if name != "emission_offset"}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["kalman", "reset", "switch", "hmm"])
def test_no_exact_em_step_lowers_the_likelihood(kind, seed):
    rng = np.random.default_rng(seed)

    def make():
        if kind == "hmm":
            return sf.HMM(
                means=rng.normal(size=(2, 2)), variances=[np.eye(2)] * 2, switch=[[0.8, 0.2]] * 2
            )
        if kind == "switch":
            models = [random_model(rng, 2, 2) for _ in range(2)]
            return sf.SwitchResetLDS(models=models, switch=[[0.9, 0.1], [0.1, 0.9]], components=200)
        return sf.ResetLDS(
            model=random_model(rng, 2, 2), hazard=0.1 * (kind == "reset"), components=200
        )

    ys = make().simulate(200, seed=seed)["y"]
    ys[rng.random(ys.shape) < 0.15] = np.nan
    start = model = make()
    # The steps themselves, without fit's guard. The two held are those with priors of any weight.
    job, scores = Job(start, ys, {"reset_cov", "initial"}), []
    for _ in range(8):
        scores.append(job.score(model))
        model = em_step(job, model, start)
    assert (np.diff(scores) > 0).all()


def test_em_recovers_a_reset_lds():
    ys = sf.ResetLDS(model=AR1, hazard=0.02).simulate(10_000)["y"]
    fitted = sf.ResetLDS(model=ROUGH).fit(ys, fixed=SCALE)
    assert fitted.hazard == pytest.approx(0.02, rel=0.2)
    assert flat(fitted.model) == pytest.approx(AR1, rel=0.2)
    assert fitted.model["emission"] == [[1.0]]


def test_em_keeps_its_digits_at_an_offset():
    ys = sf.ResetLDS(model=AR1, hazard=0.02).simulate(1000)["y"]
    far = {**ROUGH, "transition_offset": 5e8, "reset_mean": 1e9}
    near, far = (
        flat(sf.ResetLDS(model=m).fit(ys + offset, fixed=SCALE, iterations=10).model)
        for m, offset in ((ROUGH, 0), (far, 1e9))
    )
    for name in ("transition", "transition_cov", "emission_cov", "reset_cov"):
        assert far[name] == pytest.approx(near[name], rel=1e-3)


def test_em_recovers_a_switch_reset_lds():
    other, switch = {**AR1, "transition": -0.7, "reset_mean": 10.0}, [[0.98, 0.02], [0.05, 0.95]]
    ys = sf.SwitchResetLDS(models=[AR1, other], switch=switch).simulate(8000)["y"]
    fitted = sf.SwitchResetLDS(models=[ROUGH, {**ROUGH, "transition": -0.2}]).fit(ys, fixed=SCALE)
    assert_allclose(fitted.switch, switch, atol=0.01)
    for got, want in zip(fitted.models, (AR1, other), strict=True):
        assert flat(got) == pytest.approx(want, rel=0.3)


@pytest.mark.parametrize("reset_state", [False, True])
def test_em_recovers_an_hlds(reset_state):
    prior = {"shape": 1.5, "rate": 6.0}
    ys = sf.HLDS(model=AR1, prior=prior, hazard=0.01, reset_state=reset_state).simulate(15_000)["y"]
    start = sf.HLDS(
        model={**AR1, "transition": 0.6}, prior={"shape": 3, "rate": 1}, reset_state=reset_state
    )
    fitted = start.fit(ys, fixed=[*SCALE, "emission_cov"], iterations=12)
    assert fitted.hazard == pytest.approx(0.01, rel=0.3)
    assert fitted.prior == pytest.approx(prior, rel=0.3)
    assert flat(fitted.model)["transition"] == pytest.approx(0.9, abs=0.03)


@pytest.mark.parametrize("start", [{}, {"means": [-1, 1, 2], "variances": [1, 1, 1]}])
def test_baum_welch_recovers_an_hmm(start):
    switch = np.array([[0.95, 0.04, 0.01], [0.05, 0.9, 0.05], [0.02, 0.08, 0.9]])
    drawn = sf.HMM(means=[0, 3, 8], variances=[1, 0.5, 4], switch=switch).simulate(6000)
    fitted = sf.HMM(**start).fit(drawn["y"])
    order = np.argsort(fitted.means)
    assert_allclose(np.array(fitted.means)[order], [0, 3, 8], atol=0.15)
    assert_allclose(np.array(fitted.variances)[order], [1, 0.5, 4], rtol=0.15)
    assert_allclose(np.array(fitted.switch)[order][:, order], switch, atol=0.025)
    assert (order[drawn["regime"]] == fitted.most_likely_path(drawn["y"])).mean() > 0.98


@pytest.mark.parametrize(
    ("truth", "start"),
    [
        (sf.models.arma([0.6, -0.3], [0.5], mean=5e3, noise_var=400.0), sf.models.arma(2, 1)),
        (sf.models.local_level(wander=0.3, noise_var=1e-4), sf.models.local_level()),
        (
            sf.models.drifting_regression(2, drift_var=0.01, noise_var=4),
            sf.models.drifting_regression(2),
        ),
    ],
    ids=lambda model: model["kind"],
)
def test_a_ready_made_model_is_recovered_from_its_defaults(truth, start):
    ys = sf.ResetLDS(model=truth, hazard=0.0).simulate(3000, seed=0)["y"]
    fitted = sf.ResetLDS(model=start, hazard=0.0, outlier_rate=0.0).fit(ys)
    assert fitted.hazard == 0.0
    assert likelihood(fitted, ys) >= likelihood(sf.ResetLDS(model=truth, hazard=0.0), ys)
    for name, want in list(truth.items())[1:]:
        assert fitted.model[name] == pytest.approx(want, rel=0.5 if name == "drift_var" else 0.2), (
            name
        )


def test_the_drift_of_an_autoregression_is_recovered():
    # A drift shows slowly: 3,000 steps place it only within a factor of 4. Over this many, about
    # half of all seeds walk into an explosive coefficient; this is the first that does not.
    truth = sf.ResetLDS(model=sf.models.drifting_ar(drift_var=4e-5, noise_var=9.0), hazard=0.0)
    ys = truth.simulate(30_000, seed=2)["y"]
    fitted = sf.ResetLDS(model="drifting_ar", hazard=0.0).fit(ys)
    assert fitted.model["drift_var"] == pytest.approx(4e-5, rel=0.3)
    assert fitted.model["noise_var"] == pytest.approx(9.0, rel=0.05)
    assert likelihood(fitted, ys) >= likelihood(truth, ys)


@pytest.mark.parametrize("units", [(1e4, 1e-3), (1e-5, 1e3)])
def test_a_regression_is_fitted_in_any_units(units):
    x, noise = np.random.default_rng(0).normal(size=(2, 600))
    pairs = np.column_stack([50 + np.repeat([2, -1], 300) * x + noise, x]) * units
    fitted = sf.ResetLDS(model="drifting_regression").fit(pairs)
    slopes = fitted.smooth(pairs)["mean"][[100, 500], 1] * units[1] / units[0]
    assert_allclose(slopes, [2, -1], atol=0.2)
    assert fitted.model["noise_var"] == pytest.approx(units[0] ** 2, rel=0.2)


def test_an_hlds_on_an_autoregression_is_fitted_in_any_units():
    ys = sf.ResetLDS(model=sf.models.arma([0.8]), hazard=0.0).simulate(600)["y"] * 1e-4
    fitted = sf.HLDS(model="drifting_ar").fit(ys, iterations=5)
    assert fitted.update_many(ys)["mean"][-1, 0] == pytest.approx(0.8, abs=0.1)


def test_an_hmm_whose_states_are_held_goes_on_learning_them():
    fitted = sf.HMM().fit(sf.HMM().simulate(500)["y"], fixed=["means"], iterations=3)
    assert fitted.means is None
    assert fitted.switch != sf.HMM().switch


def test_a_window_with_no_reset_gives_a_filter_that_still_finds_one():
    ys = sf.ResetLDS(model=AR1, hazard=0.0).simulate(1000)["y"][100:]
    fitted = sf.ResetLDS(model=ROUGH).fit(ys, fixed=SCALE)
    assert fitted.hazard > 1e-4
    assert fitted.update_many(np.r_[ys, -8.0, -7.0, -5.0, -4.0])["change"].max() == 900


@pytest.mark.parametrize(
    "model", [sf.ResetLDS(model=AR1), sf.SwitchResetLDS(), sf.HLDS(), sf.HMM()], ids=type
)
@pytest.mark.parametrize(("ys", "cause"), [([3.0] * 50, "constant"), ([None] * 50, "not missing")])
def test_a_window_with_nothing_in_it_is_refused(model, ys, cause):
    with pytest.raises(ValueError, match=cause):
        model.fit(ys)


@pytest.mark.parametrize(
    "model", [sf.ResetLDS(model=AR1), sf.ResetLDS(), sf.HLDS(), sf.HMM()], ids=type
)
@pytest.mark.parametrize("ys", [[1.0, 2.0], np.arange(60.0), np.repeat([0.0, 5.0], 30)], ids=len)
def test_a_noiseless_window_gives_a_usable_filter(model, ys):
    fitted = model.fit(ys, iterations=20)
    assert np.isfinite(likelihood(fitted, np.r_[ys, 17.0, -3.0]))
