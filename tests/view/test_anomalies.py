"""A chart of `Anomaly` has its band, and shades what is unusual."""

import numpy as np
from numpy.testing import assert_array_equal

import streamfilt as sf
from streamfilt.view import LivePage
from tests.view.test_page import run, texts, until
from tests.view.test_plot import words
from tests.view.test_recording import charts_of, curves_of, events_of

YS = np.random.default_rng(0).normal(-3, size=400)
YS[200:220] -= 10


def test_events_give_the_band_even_below_zero():
    (chart,), _ = charts_of(events_of([None, *YS], sf.Anomaly()))
    steps, curves = sf.Anomaly().update_many([None, *YS]), curves_of(chart)
    band = curves["ordinary range"]
    for drawn, name in ((band.y, "low"), (band.high, "high"), (curves["expected"].y, "expected")):
        assert_array_equal(drawn[3:], steps[name][3:])
        assert np.isnan(drawn[0])
    assert [panel.label for panel in chart.panels] == ["value", "P(anomaly)"]
    (spans,) = (shade.spans for shade in chart.shades)
    assert 200 < spans[0][0] < 201 < 220 < spans[0][1] <= spans[-1][1] < 250


def test_a_plot_draws_a_band_for_each_entry():
    figure = sf.plot(sf.Anomaly(), np.c_[YS, YS[::-1]])
    assert [ax.get_ylabel() for ax in figure.axes] == ["value 0", "value 1", "P(anomaly)"]
    assert words(figure).count("ordinary range") == 2
    assert "episode began" in words(figure)


def test_the_live_page_draws_the_band_and_names_the_alarm(browser):
    with LivePage(0) as page:
        run(page, YS.tolist(), [sf.Anomaly()])
        browser.get(page.url)
        pattern, figures = until(lambda: texts(browser, "#alarms span.wide"))
        drawn = "return document.querySelector('.js-plotly-plot')?.data[1].y"
        outline = set(until(lambda: browser.execute_script(drawn)))
        browser.get("about:blank")
    steps = sf.Anomaly().update_many(YS)
    assert outline >= {*steps["low"][2:], *steps["high"][2:]}
    assert (pattern, figures) == (
        "low",
        f"expected {steps['expected'][200]:.3g}, got {YS[200]:.3g}",
    )
