"""Under `join`, copies each record to the baskets that have its key as a leg."""

from itertools import chain

import numpy as np

from ..columns import Key, Rows
from ..settings import Settings


class Router:
    """Rows come with their leg's number from `legs` in place of a slot."""

    def __init__(self, settings: Settings) -> None:
        names = dict.fromkeys(chain.from_iterable(settings.join))
        self.legs: dict[Key, int] = {leg: number for number, leg in enumerate(names)}
        routes = sorted(
            (self.legs[leg], number, place)
            for number, basket in enumerate(settings.join)
            for place, leg in enumerate(basket)
        )
        legs, baskets, self._places = np.array(routes, np.int64).T
        self._baskets = np.array(list(settings.baskets), object)[baskets]
        self._counts = np.bincount(legs)
        self._firsts = self._counts.cumsum() - self._counts

    def route(self, rows: Rows) -> tuple[Rows, list[Key]]:
        """A row for each basket of each record, and the baskets' keys."""
        counts = self._counts[rows.slots]
        copies = np.arange(len(rows)).repeat(counts)
        routes = (
            np.arange(len(copies)) + (self._firsts[rows.slots] + counts - counts.cumsum())[copies]
        )
        routed = rows.take(copies)
        routed.legs = self._places[routes]
        return routed, self._baskets[routes].tolist()
