"""The learnt scale against the statistics it estimates."""

import numpy as np
import pytest

import streamfilt as sf


@pytest.fixture(params=range(3))
def rng(request):
    return np.random.default_rng(request.param)


def scale_after(ys):
    model = sf.Changepoint(family="normal")
    model.update_many(ys)
    return model._core.parts(model._state).scales[0]


def test_a_short_tame_series_gives_its_plain_statistics(rng):
    ys = np.r_[0.0, 1.0, rng.uniform(size=100)]
    scale, moves = scale_after(ys), np.diff(ys)
    assert scale["noise"] == pytest.approx(np.mean(moves**2) / 2)
    assert scale["size"] == pytest.approx(np.mean(np.abs(moves)))
    assert scale["spread"] == pytest.approx(ys.var())
    assert scale["offset"] == pytest.approx(ys[-1] - ys.mean())


def test_steps_and_spikes_barely_touch_the_noise(rng):
    ys = 3 * rng.normal(size=3000) + 1e6 * (np.arange(3000) // 500)
    ys[2700] = 1e12
    assert scale_after(ys)["noise"] == pytest.approx(9, rel=0.3)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_a_change_of_units_is_followed_at_once(rng, factor):
    scale = scale_after(np.r_[rng.normal(size=1000), factor * rng.normal(size=60)])
    assert np.sqrt(scale["noise"]) == pytest.approx(factor, rel=0.4)


def test_the_tick_is_found(rng):
    tick = np.sqrt(2 * scale_after((100 + 0.005 * rng.normal(size=2000)).round(2))["tick"])
    assert 0.0099 < tick < 0.02
