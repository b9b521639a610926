"""Where a season is in use, a chart shows the expected value."""

import numpy as np
import pandas as pd
import pytest

import streamfilt as sf
from tests.view.test_plot import words
from tests.view.test_recording import charts_of, events_of

HOURS = np.delete(np.arange(480), range(200, 207))
TIMES = pd.Timestamp("2024-01-01") + pd.to_timedelta(HOURS, "h")
NOISE = np.random.default_rng(0).normal(size=len(HOURS))
YS = 50 + 10 * np.sin(2 * np.pi * HOURS / 24) + NOISE


def curves_of(panel):
    return {curve.name: curve for curve in panel.curves}


def test_the_band_is_around_the_expected_value():
    model = sf.Changepoint()
    events = events_of(map(sf.Record, YS, [None] * len(YS), TIMES), model, refit_every=0)
    (chart,), _ = charts_of(events, {"changepoint": model})
    curves = curves_of(chart.panels[0])
    observed, band, expected = (curves[n] for n in ("observed", "±2 deviations", "expected"))
    late = slice(-250, None)
    assert np.std((observed.y - expected.y)[late]) < 1.3
    np.testing.assert_allclose((band.y + band.high)[late] / 2, expected.y[late])
    assert np.mean(((band.y < observed.y) & (observed.y < band.high))[late]) > 0.9
    assert np.isnan(curves["filtered level"].y[late]).all()
    assert np.isnan(expected.y[:24]).all()
    assert np.isfinite(curves["filtered level"].y[:24]).all()
    assert "The expected value follows a season of 24 observations." in chart.notes
    assert chart.posterior is not None, "the copy of the filter must be given the times too"


def test_only_the_seasonal_entry_of_a_vector_has_one():
    (chart,), _ = charts_of(events_of(np.c_[NOISE[::-1], YS][:200].tolist()))
    assert ["expected" in curves_of(panel) for panel in chart.panels[:2]] == [False, True]
    assert chart.notes == ["The expected value of value 1 follows a season of 24 observations."]


@pytest.mark.parametrize("period", [None, "1d"])
@pytest.mark.parametrize(
    ("ys", "times"), [(pd.Series(YS, TIMES), None), (YS, list(TIMES)), (YS, 3600 * HOURS)]
)
def test_plot_gives_the_filter_the_times(ys, times, period):
    model = sf.Changepoint(period=period)
    figure = sf.plot(model, ys, times=times)
    assert "a season of 24 observations" in words(figure)
    drawn = [line.get_ydata()[-200:] for line in figure.axes[0].lines]
    for wanted in (model.smooth(ys, times)["mean"], model.update_many(ys, times)["expected"]):
        assert any(np.array_equal(line, wanted[-200:]) for line in drawn)
