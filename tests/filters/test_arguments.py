import re
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

import streamfilt as sf
from tests.twins import PRIORS

MATRICES = dict.fromkeys(
    ("transition", "transition_cov", "emission", "emission_cov", "reset_mean", "reset_cov"), 1.0
)
NORMAL = PRIORS["normal"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"kind": "changpoint"}, "did you mean 'changepoint'"),
        ({"hazzard": 0.1}, "did you mean 'hazard'"),
        ({"family": "gaussian"}, "choose from trend, normal"),
        ({"hazard": 1}, "hazard must be at least 0 and below 1"),
        ({"hazard": float("nan")}, "hazard must be"),
        ({"hazard": "0.1"}, "hazard must be a number"),
        ({"outlier_rate": 0.5}, "outlier_rate must be"),
        ({"components": 1}, "components must be from 2 to 100,000"),
        ({"components": 10**9}, "components must be from 2 to 100,000"),
        ({"components": 3.5}, "components must be a whole number"),
        ({"reduce": "drop"}, "choose from merge, top"),
        ({"prior": 3}, "prior must be a mapping"),
        ({"prior": {"mean": 0}}, "also needs strength, shape, rate"),
        ({"prior": {**NORMAL, "rat": 1}}, "did you mean 'rate'"),
        ({"prior": {**NORMAL, "rate": 0}}, "rate must be positive"),
        ({"prior": {**NORMAL, "mean": float("inf")}}, "mean must be finite"),
        ({"prior": {**NORMAL, "mean": "0"}}, "mean must be a number or a list"),
        ({"prior": {**NORMAL, "mean": [0, 0], "rate": [1, 1, 1]}}, "one entry for each dimension"),
        ({"family": "normal", "prior": {**NORMAL, "rate": [[1, 2], [2, 1]]}}, "positive definite"),
    ],
)
def test_a_bad_setting_is_named(settings, message):
    with pytest.raises((ValueError, TypeError), match=re.escape(message)):
        sf.build({"kind": "changepoint", **settings})


@pytest.mark.parametrize(
    ("family", "y"), [("poisson", -1), ("poisson", 1.5), ("poisson", 1e13), ("bernoulli", 2)]
)
def test_a_value_outside_the_family_is_refused(family, y):
    model = sf.Changepoint(family=family)
    assert model.update(True).index == 0
    for take in (model.update, lambda y: model.update_many([1, y])):
        with pytest.raises(ValueError, match=f"the {family} family takes whole numbers"):
            take(y)
    assert model.update(np.nan).index == 1


def test_a_series_given_to_update_is_refused_with_the_mend():
    model = sf.Changepoint()
    with pytest.raises(ValueError, match="a series goes to update_many"):
        model.update(np.zeros(5000))
    assert model.update(1.0).index == 0


def test_any_kind_of_number_is_taken():
    kinds = [1, True, np.float32(1), np.int8(1), np.True_, Decimal(1), Fraction(1), np.array(1.0)]
    model = sf.Changepoint()
    assert [model.update(y).mean for y in kinds] == [1.0] * len(kinds)


def test_any_kind_of_series_is_taken():
    frozen = np.array([1.0, np.nan, 3.0])
    frozen.flags.writeable = False
    masked = np.ma.array([1, 99, 3], mask=[0, 1, 0])
    kinds = [(1, None, 3), iter([1, None, 3]), frozen, masked, np.repeat(frozen, 2)[::2]]
    assert len({sf.Changepoint().update_many(ys)["mean"].tobytes() for ys in kinds}) == 1


def test_a_mask_excuses_only_what_it_covers():
    with pytest.raises(ValueError, match="must be finite"):
        sf.Changepoint().update(np.ma.array([np.inf, 1.0], mask=[0, 1]))
    with pytest.raises(TypeError, match="not a time"):
        sf.Changepoint().update_many(np.ma.array([1, 2], "datetime64[ns]", mask=[0, 1]))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "make", [sf.BesselVolatility, lambda: sf.ResetLDS(model=MATRICES)], ids=["dt", "emission"]
)
def test_a_masked_dt_or_emission_is_as_nan(make):
    ys, masked = [1.0, 1.1, 1.3], np.ma.array([2.0, 50.0, 3.0], mask=[0, 1, 0])
    models = [make() for _ in range(4)]
    models[0].update_many(ys, masked.filled(np.nan))
    models[1].update_many(ys, masked)
    models[2].update_many(ys, list(masked))
    for y, second in zip(ys, masked, strict=True):
        models[3].update(y, second)
    assert len({model.snapshot() for model in models}) == 1


def test_settings_can_be_read_but_not_changed():
    model = sf.Changepoint(family="normal", prior=NORMAL, hazard=0.1)
    model.prior["mean"] = model.spec["prior"]["mean"] = 99
    assert (model.hazard, model.prior) == (0.1, NORMAL)
    with pytest.raises(AttributeError, match="make a new one"):
        model.hazard = 0.2
