"""The forecaster, with a `Changepoint` that has a season."""

import numpy as np

import streamfilt as sf
from streamfilt.adapters.river import Forecaster


def test_the_forecast_has_the_season_and_teaches_the_filter_nothing():
    cycle = 50 + 10 * np.sin(2 * np.pi * np.arange(560) / 24)
    model = Forecaster(sf.Changepoint())
    for y in cycle[:485] + np.random.default_rng(0).normal(size=485):
        model.learn_one(y)
    forecast = model.forecast(75)
    np.testing.assert_allclose(forecast, cycle[485:], atol=1.0)
    assert model.forecast(3) == forecast[:3]
