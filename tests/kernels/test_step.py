"""The step's short cuts change no bit: code for the usual count, and a choice made ahead."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import streamfilt as sf
from benchmarks.series import small_shifts


@pytest.mark.parametrize("components", [20, 32, 33])
@pytest.mark.parametrize(
    "settings", [{}, {"reduce": "top"}, {"hazard_after_reset": 0.2}, {"outlier_rate": 0.0}], ids=str
)
def test_a_batch_equals_single_steps_that_each_start_from_a_snapshot(components, settings):
    ys = small_shifts(seed=0, points=150, every=50)
    ys[[5, 60, 61]], ys[90] = np.nan, 1e90
    batch, single = (sf.Changepoint(components=components, **settings) for _ in range(2))
    columns, steps = batch.update_many(ys), []
    for y in ys:
        single = sf.restore(single.snapshot())
        steps.append(single.update(y))
    for name, column in columns.items():
        values = [getattr(step, name) for step in steps]
        assert_array_equal(column, [-1 if value is None else value for value in values], name)
    assert batch.snapshot() == single.snapshot()
