"""The run-length posterior, read from the components of a filter as it steps."""

import copy
from typing import NamedTuple

import numpy as np

from ..filters.base import Columns, Filter
from ..kernels.memory import Floats

_MOST_SAMPLES = 1400
_ROWS, _FEWEST_ROWS = 100, 12
_FAINTEST = 1e-3
_COVERED = 0.05
"""The picture reaches up to the longest run that was ever this probable."""


class Picture(NamedTuple):
    """`chances[r, c]` is the probability, at `positions[c]`, of a run length in row r's `edges`."""

    positions: Floats
    edges: Floats
    chances: Floats


def observations(model: Filter, ys: Floats, times: Floats) -> tuple[Floats, ...]:
    """The arguments of a filter's `update_many`, given times in milliseconds."""
    return model._placed(ys, times / 1000) if model._takes_times else (ys,)


class Follower:
    """Steps a copy of a filter, and keeps its posterior at a bounded number of even intervals."""

    def __init__(self, model: Filter) -> None:
        self.model = copy.copy(model)
        self._origin, self._stride = model._next_index(), 1
        self._samples: dict[int, Floats] = {}
        self.has_posterior = model._run_lengths() is not None

    def follow(self, ys: Floats, times: Floats) -> Columns:
        """`update_many`, in pieces that end where a sample is due.

        `times` are in milliseconds since 1970, with NaN for none.
        """
        given = observations(self.model, ys, times)

        def take(first: int, end: int) -> Columns:
            return self.model.update_many(*(each[first:end] for each in given))

        if not self.has_posterior:
            return self.model.update_many(*given)
        done = self.model._next_index() - self._origin
        while done + len(ys) > _MOST_SAMPLES * self._stride:
            self._stride *= 2
            self._samples = {n: s for n, s in self._samples.items() if n % self._stride == 0}
        pieces, first = [], 0
        for end in range(-done % self._stride + 1, len(ys) + 1, self._stride):
            pieces.append(take(first, end))
            sample, first = np.array(self.model._run_lengths()), end
            self._samples[done + end - 1] = sample[:, sample[1] >= _FAINTEST / 100]
        pieces.append(take(first, len(ys)))
        return {name: np.concatenate([p[name] for p in pieces]) for name in pieces[0]}

    def picture(self) -> Picture | None:
        if len(self._samples) < 2:
            return None
        samples = list(self._samples.values())
        columns = np.repeat(np.arange(len(samples)), [sample.shape[1] for sample in samples])
        lengths, weights = np.hstack(samples)
        longest = int(lengths[weights >= min(_COVERED, weights.max())].max() * 1.05) + 1
        # A run grows by a stride between samples, so thinner rows would break its line into dots.
        step = max(-(-longest // _ROWS), min(self._stride, longest // _FEWEST_ROWS))
        edges = np.arange(0, longest + step, step, dtype=np.float64) - 0.5
        bins = [edges, np.arange(len(samples) + 1) - 0.5]
        chances = np.histogram2d(lengths, columns, bins, weights=weights)[0]
        positions = self._origin + np.array(list(self._samples), np.float64)
        return Picture(positions, edges, np.where(chances >= _FAINTEST, chances, np.nan))
