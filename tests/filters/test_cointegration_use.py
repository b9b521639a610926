"""The cointegration filter as a trader meets it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from statsmodels.tsa.stattools import coint

import streamfilt as sf
from benchmarks import cointegration_pairs as pairs
from streamfilt import IntermittentCointegration as Cointegration
from streamfilt.engine.core import Engine
from streamfilt.filters.cointegration.state import LEARNT_PRIOR
from tests.engine.driving import feed
from tests.filters.outcomes import alarms

SCHEDULES = [(10**6, 0), (250, 500), (2000, 1000)]
BOTH = pytest.mark.parametrize("equilibrium", ["moving", "fixed"])


def tied_pair(steps=600, phi=0.6, seed=1):
    rng = np.random.default_rng(seed)
    x = 100 + rng.normal(size=steps).cumsum()
    return np.column_stack([3 + 2 * x + lfilter([0.5], [1, -phi], rng.normal(size=steps)), x])


def broken_pair():
    """A drifting walk from 300 to 600."""
    ys = tied_pair(900)
    ys[300:, 0] += np.append(np.random.default_rng(2).normal(0.2, 1, 300), np.zeros(300)).cumsum()
    ys[300:600, 0] -= (tied_pair(900) @ [1, -2] - 3)[300:600]
    return ys


def test_it_is_undecided_and_then_describes_the_spread():
    ys = tied_pair(3000)
    got = Cointegration().update_many(ys)
    assert not got["decided"][:25].any()
    assert not got["tied"][:25].any()
    assert got["tied"][200:].all()
    assert alarms(got) == []
    assert got["slope"][-1] == pytest.approx(2, abs=0.03)
    assert_allclose(got["spread"], ys[:, 0] - got["intercept"] - got["slope"] * ys[:, 1], atol=1e-9)
    assert np.median(got["half_life"]) == pytest.approx(np.log(0.5) / np.log(0.6), rel=0.2)
    assert got["zscore"][200:].std() == pytest.approx(1, abs=0.1)
    assert np.corrcoef(got["zscore"][200:], (ys @ [1, -2])[200:])[0, 1] > 0.95


@pytest.mark.parametrize("phi", [0.5, 0.7])
def test_learning_the_slope_of_a_tied_pair_raises_next_to_no_alarm(phi):
    runs = [Cointegration().update_many(tied_pair(400, phi, seed)) for seed in range(40)]
    assert sum(bool(alarms(run)) for run in runs) <= 2


# A conjugate segment has a noise of its own, whose change helps to place this pair's regimes.
PLACED = pytest.mark.parametrize(
    ("given", "within"), [({}, 25), ({"prior": LEARNT_PRIOR | {"rate": 3}}, 15)], ids=str
)


@PLACED
def test_a_break_and_a_restoration_are_one_event_each(given, within):
    events = []
    records = [sf.Record(value=tuple(y), time=f"t{i}") for i, y in enumerate(broken_pair())]
    events += feed(Engine([Cointegration(**given)], emit=["change"]), records)
    assert [event["regime"] for event in events] == ["loose", "tied"]
    assert [event["at"] for event in events] == pytest.approx([300, 600], abs=within)
    for event in events:
        assert event["at_time"] == f"t{event['at']}"
        assert event["probability"] >= 0.95
        assert np.isfinite([event["before"], event["after"]]).all()


@PLACED
def test_the_partition_finds_the_regimes_and_their_phi(given, within):
    first, middle, last = Cointegration(**given).partition(broken_pair())
    assert (first.start, first.tied, middle.tied, last.tied, last.stop) == (0, 1, 0, 1, 900)
    assert (middle.start, middle.stop) == pytest.approx((300, 600), abs=within)
    spread = broken_pair() @ [1, -2]
    before, after = (np.polyfit(part[:-1], part[1:], 1)[0] for part in (spread[:300], spread[600:]))
    assert (first.phi, middle.phi, last.phi) == pytest.approx((before, 1, after), abs=0.1)
    assert Cointegration().partition([]) == []


def test_long_series_are_smoothed_and_cut_across_tapes():
    ys = np.vstack([tied_pair(1900) - tied_pair(1900)[-1] + broken_pair()[0], broken_pair()])
    assert [(round(s.start, -2), s.tied) for s in Cointegration().partition(ys)][-2:] == [
        (2200, False),
        (2500, True),
    ]
    p = Cointegration().smooth(ys)["p_cointegrated"]
    assert min(p[100:2150].mean(), 1 - p[2250:2450].mean(), p[2550:].mean()) > 0.95


def test_the_rolling_peer_is_statsmodels_statistic():
    legs = pairs.intermittent(0, slopes=(1, 2))[0]
    want = coint(legs[-60:, 0], legs[-60:, 1:], maxlag=0, autolag=None)[0]
    assert -pairs.rolling_engle_granger(legs, 60)[-1] == pytest.approx(want)


@pytest.mark.parametrize(
    "options",
    [{}, {"slopes": (1, -0.5, 2), "noise": 3, "scale": 1e-4}, {"tail_dof": 4, "intercept": -900}],
    ids=["pair", "basket", "heavy tails"],
)
def test_it_beats_every_rolling_test(options):
    drawn = [pairs.intermittent(seed, **options) for seed in range(500, 520)]

    def auc(score):
        scores = np.concatenate([score(legs)[-1250:] for legs, _ in drawn])
        return pairs.auc(np.concatenate([tied[250:] for _, tied in drawn]), scores)

    ours = auc(lambda legs: Cointegration().update_many(legs)["p_cointegrated"])
    for window in pairs.WINDOWS:
        assert ours > 0.02 + auc(lambda legs, w=window: pairs.rolling_engle_granger(legs, w))


@pytest.mark.parametrize("options", [{}, {"drift": 0.3}, {"jumps": 3}], ids=str)
@pytest.mark.parametrize("schedule", SCHEDULES, ids=str)
def test_unrelated_walks_are_seldom_called_tied(options, schedule):
    walks = [pairs.unrelated(seed, steps=3000, **options) for seed in range(4)]
    runs = [pairs.with_refits(Cointegration(), legs, *schedule) for legs in walks]
    assert np.mean([run["p_cointegrated"] > 0.5 for run in runs]) <= 0.05


@pytest.mark.parametrize("schedule", SCHEDULES, ids=str)
def test_real_pairs(shared_data, schedule):
    def shares(file, *spans):
        table = np.loadtxt(shared_data / "pairs" / file, str, delimiter=",", skiprows=1)
        got = pairs.with_refits(Cointegration(), table[:, 1:].astype(float), *schedule)
        assert all(np.isfinite(column).all() for column in got.values())
        dates, tied = table[:, 0], got["p_cointegrated"] > 0.5
        return [tied[(dates >= first) & (dates < stop)].mean() for first, stop in spans], got, dates

    (tied, loose), got, dates = shares("brent_wti_daily.csv", ("2002", "2011"), ("2011", "2014"))
    assert (tied, loose) == pytest.approx((1, 0), abs=0.25)
    day = np.searchsorted(dates, "2020-04-20")
    assert got["zscore"][day] > 5
    assert got["slope"][day + 5] == pytest.approx(got["slope"][day - 1], abs=0.03)
    assert shares("greece_germany_10y_monthly.csv", ("2009", "2012"))[0][0] < 0.25


@BOTH
def test_a_new_hedge_ratio_is_no_break(equilibrium):
    ys = tied_pair() + np.array([2e5, 1e5])  # so far from 0, a slope moves the spread by much
    model = Cointegration(equilibrium=equilibrium, slope=2.01)
    assert model.update_many(ys[:300])["tied"][-1]
    rest = model._adopt(Cointegration(equilibrium=equilibrium, slope=2.0)).update_many(ys[300:])
    assert rest["tied"].all()
    assert rest["p_cointegrated"][:10].min() > 0.7


def test_refits_mend_a_wrong_slope_but_leave_a_learnt_one_learning():
    ys = tied_pair(1500)
    got = pairs.with_refits(Cointegration(slope=1.0), ys, 250, 500)
    assert got["slope"][-1] == pytest.approx(2, abs=0.03)
    assert got["tied"][500:].all()
    assert Cointegration()._refit(ys).slope is None


@pytest.mark.parametrize(
    "noise",
    [{"equilibrium": "fixed", "noise_var": 0.3}, {"prior": {"shape": 4, "rate": 2}}],
    ids=["fixed", "moving"],
)
def test_em_recovers_what_was_simulated(noise):
    true = Cointegration(slope=[2, -1], intercept=3, p_break=0.02, p_restore=0.01, **noise)
    ys = true.simulate(4000)["y"]
    fitted = Cointegration(equilibrium=true.equilibrium).fit(ys, iterations=8)
    assert fitted.slope == pytest.approx([2, -1], abs=0.02)
    assert fitted.short_slope is None
    assert (fitted.p_break, fitted.p_restore) == pytest.approx((0.02, 0.01), rel=0.5)
    if true.prior is None:
        assert (fitted.intercept, fitted.noise_var) == pytest.approx((3, 0.3), rel=0.1)
    else:
        assert fitted.prior["rate"] / fitted.prior["shape"] == pytest.approx(0.5, rel=0.25)


def test_a_lagging_leg_keeps_its_long_run_slope():
    ys = Cointegration(slope=2, short_slope=1, p_break=0, p_renew=0).simulate(1500, seed=3)["y"]
    assert Cointegration().update_many(ys)["slope"][-1] == pytest.approx(2, abs=0.15)
    fitted = Cointegration().fit(ys, iterations=10)
    assert (fitted.slope, fitted.short_slope) == pytest.approx((2, 1), abs=0.1)


def test_fit_holds_what_it_is_told_to():
    start = Cointegration(equilibrium="fixed", slope=1.9, intercept=3, noise_var=1)
    fitted = start.fit(tied_pair(), fixed=["intercept", "p_break"], iterations=20)
    assert (fitted.intercept, fitted.p_break) == (3, start.p_break)
    assert (fitted.slope, fitted.noise_var) == pytest.approx((2, 0.25), abs=0.03)


Y, X = tied_pair().T
JITTER = np.random.default_rng(5).normal(size=600)


def spiked(at, leg):
    legs = [Y.copy(), X.copy()]
    legs[leg][at] = 1e12
    return legs


TIED = {
    "identical": [X, X],
    "a spread of 0": [1 + 3.3 * X, X],
    "nearly identical": [X + 1e-8 * JITTER, X],
    "a duplicated leg": [Y, X, X],
    "a nearly duplicated leg": [Y, X, X + 1e-9 * JITTER],
    "a constant leg of three": [Y, X, np.ones(600)],
    "a leg that is often missing": [Y, np.where(JITTER > 0.5, np.nan, X)],
    "repeated quotes": [Y.repeat(3), X.repeat(3)],
    **{f"a spike at {at} in leg {leg}": spiked(at, leg) for at in (0, 9, 300) for leg in (0, 1)},
}
UNDECIDED = {
    "x is constant": [Y, np.ones(600)],
    "y is constant": [np.ones(600), X],
    "no leg missing": [Y, np.full(600, np.nan)],
}


@BOTH
@pytest.mark.parametrize("case", TIED)
def test_awkward_legs_that_are_tied(equilibrium, case):
    got = Cointegration(equilibrium=equilibrium).update_many(np.column_stack(TIED[case]))
    assert all(np.isfinite(column).all() for column in got.values())
    assert got["tied"][-200:].all()


@pytest.mark.parametrize("cause", UNDECIDED)
def test_legs_that_say_nothing_stay_undecided_and_a_fit_names_the_cause(cause):
    ys = np.column_stack(UNDECIDED[cause])
    got = Cointegration().update_many(ys)
    assert all(np.isfinite(column).all() for column in got.values())
    assert not got["decided"].any()
    for fit in (Cointegration().fit, Cointegration()._refit):
        with pytest.raises(ValueError, match=cause):
            fit(ys)


def test_identical_legs_have_no_noise_to_fit():
    with pytest.raises(ValueError, match="spread never moves"):
        Cointegration().fit(np.column_stack([X, X]))


@pytest.mark.parametrize(
    ("given", "y", "cause"),
    [
        ({}, 1.5, "two columns"),
        ({}, [1.5], "two columns"),
        ({}, [1.0] * 33, "from 2 to 32 legs"),
        ({"slope": [1, 2]}, (1.0, 2.0), "takes 3 legs"),
    ],
)
def test_the_wrong_number_of_legs_is_explained(given, y, cause):
    model = Cointegration(**given)
    before = model.snapshot()
    with pytest.raises(ValueError, match=cause):
        model.update(y)
    assert model.snapshot() == before


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"equilibrium": "fix"}, "did you mean 'fixed'"),
        ({"intercept": 1}, "without slope"),
        ({"slope": []}, "slope must be"),
        ({"slope": 1, "short_slope": [1, 2]}, "as many entries"),
        ({"noise_var": 1}, "noise_var is for"),
        ({"equilibrium": "fixed", "p_renew": 0.1}, "p_renew is for"),
        ({"prior": {"shape": 2}}, "shape and rate"),
        ({"prior": {"shape": 2, "rate": 0}}, "rate must be"),
        ({"p_break": 0, "p_restore": 0}, "both be 0"),
        ({"p_break": 0.6, "p_renew": 0.5}, "below 1"),
    ],
)
def test_bad_settings_are_named(given, cause):
    with pytest.raises(ValueError, match=cause):
        Cointegration(**given)
