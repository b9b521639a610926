"""The vector primitives against numpy and scipy."""

import itertools

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from streamfilt.kernels import elementary, lanes
from streamfilt.kernels.lanes import WIDTH
from streamfilt.kernels.memory import address, allocate, load, store


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def on_lanes(function):
    """A function of lanes and a number, as a function of an array and that number."""
    function = numba.njit(function, error_model="numpy")

    @numba.njit
    def apply(xs, y):
        out = np.empty_like(xs)
        for row in range(len(xs) // WIDTH):
            store(address(out, 0), row, function(load(address(xs, 0), row), y))
        return out

    return lambda xs, y=0.0: apply(np.resize(xs, -(-len(xs) // WIDTH) * WIDTH), y)[: len(xs)]


def test_log(rng):
    xs = np.r_[np.exp(rng.uniform(-700, 700, 5000)), 1 + rng.normal(size=999) * 1e-8, 1.0]
    assert_allclose(on_lanes(lambda x, _: elementary.log(x))(xs), np.log(xs), rtol=1e-15)
    scalar = numba.njit(lambda x: elementary.log(x))
    assert_allclose([scalar(x) for x in xs], np.log(xs), rtol=1e-15)
    assert [scalar(0.0), scalar(np.inf)] == pytest.approx([-709, 710], abs=1)


def test_exp(rng):
    exp, xs = on_lanes(lambda x, _: elementary.exp(x)), rng.uniform(-708, 709, 5000)
    assert_allclose(exp(xs), np.exp(xs), rtol=1e-15)
    assert exp([-np.inf, -1e300, -709, 0, 710, np.inf]).tolist() == [0, 0, 0, 1, np.inf, np.inf]


def test_log1p(rng):
    xs = np.exp(rng.uniform(-60, 60, 5000))
    assert_allclose(on_lanes(lambda x, _: elementary.log1p(x))(xs), np.log1p(xs), rtol=2e-15)


def test_log_rising(rng):
    rising, xs = on_lanes(lambda a, y: elementary.log_rising(a, y)), np.exp(rng.uniform(-9, 40, 99))
    for y in (0, 1, 7, 500):
        want = np.log(xs[:, None] + np.arange(y)).sum(axis=1)
        assert_allclose(rising(xs, float(y)), want, rtol=1e-13, atol=1e-12)
    want = special.gammaln(3 + 1e15) - special.gammaln(3)
    assert rising([3.0], 1e15) == pytest.approx(want, rel=1e-14)


def test_reductions_and_slides(rng):
    @numba.njit
    def run(table):
        rows = address(table, 0)
        a, b = load(rows, 0), load(rows, 1)
        store(rows, 2, lanes.slide_down(a, b))
        store(rows, 3, lanes.slide_up(a, b))
        marked = lanes.tagged(a, lanes.ramp() + lanes.TAG_ZERO + 200_000)
        extremes = lanes.tag_of_least(marked), lanes.tag_of_greatest(marked)
        return lanes.total(a), lanes.greatest(a), extremes

    for _ in range(50):
        table = rng.random((4, WIDTH))
        total, greatest, extremes = run(table)
        a, both = table[0], table[:2].ravel()
        assert (total, greatest) == (pytest.approx(a.sum()), a.max())
        assert extremes == (200_000 + a.argmin(), 200_000 + a.argmax())
        assert_array_equal(table[2:], [both[1 : WIDTH + 1], both[WIDTH - 1 : -1]])


def test_state_begins_on_a_cache_line():
    assert {allocate(count).ctypes.data % 64 for count in range(1, 40)} == {0}


def test_a_mask_between_bounds_that_may_lie_outside_the_lanes():
    keep = on_lanes(lambda x, bounds: lanes.where(lanes.between(*bounds), x, 0.0))
    places = np.arange(WIDTH)
    for first, stop in itertools.product(
        [-99_999, -64, -1, 0, 1, 15, 16, 17, 64, 99_999], repeat=2
    ):
        assert_array_equal(keep(np.ones(WIDTH), (first, stop)), (first <= places) & (places < stop))
