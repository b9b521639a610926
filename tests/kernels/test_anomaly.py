"""A detector's statistics and limits, beside a twin that works them out one at a time."""

import math

import numpy as np
import pytest

import streamfilt as sf
from streamfilt.filters.anomaly import detectors
from streamfilt.kernels.anomaly.state import LIMIT, STATISTICS, VALUE

WINDOWS = [1, 4, 16, 64, 1, 4, 16, 64, 1, 1, 16, 64, 1]
MARGINS = [1.1] * 8 + [1.5] * 4 + [2.0]


class Twin:
    """For a stream with no season, drift or episode, from the end of its first 16 values."""

    def __init__(self, level, last):
        self.level, self.last, self.count, self.run = level, last, 0, 0
        self.values, self.scales, self.history = [0.0] * 13, [0.0] * 13, []
        self.move = self.still_share = 0.0

    def update(self, y, forecast):
        distance, move = y - self.level, abs(y - self.last)
        self.run = self.run + 1 if move <= self.move / 4 else 0
        jumps = [y - max(forecast, self.last), min(forecast, self.last) - y]
        inputs = [distance] * 4 + [-distance] * 4 + jumps + [move - self.move] * 2 + [self.run]
        self.count, self.last = self.count + 1, y
        rate = 1 / min(self.count, 1000)
        for n, window in enumerate(WINDOWS):
            self.values[n] += 2 / (window + 1) * (inputs[n] - self.values[n])
            size = abs(y - forecast if n in (8, 9) else self.values[n])
            self.scales[n] += rate * (size - self.scales[n])
        self.level += distance / min(self.count + 1, 250)
        self.move += rate * (move - self.move)
        self.still_share += rate * ((self.run > 0) - self.still_share)
        self.history.append(list(self.values))

    def limits(self):
        floors = [(8 if n > 9 else 5) * math.sqrt(math.pi / 2) * self.scales[n] for n in range(12)]
        floors.append(max(15.5 / -math.log(self.still_share), 10))
        blocks = [self.history[first : first + 128] for first in range(0, self.count, 128)]
        maxima = np.array([np.max(block, axis=0) for block in blocks]).clip(0).T
        few = 1 + len(blocks) / 6
        is_light = all(sum(maxima[n] > 0.7 * floors[n]) <= few for n in (0, 4, 8, 9))
        for n, floor in enumerate(floors):
            limit = MARGINS[n] * max(maxima[n])
            if len(blocks) > 12:
                limit = min(limit, 2 * sorted(maxima[n])[-3])
            if is_light and sum(maxima[n] > floor) <= few:
                limit = min(limit, 1.25 * floor)
            yield max(limit, floor * (1 + 20 * math.sqrt(WINDOWS[n]) / self.count))


@pytest.mark.parametrize("spike", [0, 6], ids=["light tails", "routine spikes"])
def test_the_statistics_and_their_limits_are_the_twins(spike):
    ys = np.random.default_rng(0).normal(size=2500) + spike * (np.arange(2500) % 13 == 5)
    model = sf.Anomaly(period=0)
    model.update_many(ys[:16])
    twin = Twin(detectors._each(model._state)[0][0]["level"].item(), ys[15])
    for y in ys[16:].tolist():
        step = model.update(y)
        assert step.change is None
        twin.update(y, step.expected)
        rows = detectors._each(model._state)[0][1][:, :STATISTICS]
        assert rows[VALUE] == pytest.approx(twin.values, abs=1e-9)
        if twin.count % 64 == 0:
            limits = list(twin.limits())
            assert rows[LIMIT] == pytest.approx(limits)
        elif twin.count > 64:
            odds = max(np.divide(twin.values, limits)) ** 16
            assert step.p_anomaly == pytest.approx(odds / (1 + odds))
