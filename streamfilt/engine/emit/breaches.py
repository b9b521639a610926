"""Carries to the run's counts which returns breached their value at risk."""

import numpy as np

from ...kernels.memory import Floats
from ..columns import Integers
from ..protocols import Event
from .blocks import Block


class BreachBlock(Block):
    """The `pit` and `log_pred` of some steps. It holds no events, and reaches no sink."""

    __slots__ = ("_log_preds", "_pits", "risk_level")

    def __init__(self, order: Integers, risk_level: float, pits: Floats, log_preds: Floats) -> None:
        super().__init__("breaches", order)
        self.risk_level, self._pits, self._log_preds = risk_level, pits, log_preds

    def dicts(self) -> list[Event]:
        return []

    def counts(self, end: int | None) -> tuple[int, int]:
        """How many returns breached, and how many there were, in the steps before an order."""
        before = slice(None) if end is None else self.order < end
        pits = self._pits[before]
        # What has no return has a `pit` of a half, but so may a return of zero.
        returns = self._log_preds[before] if pits.ndim == 1 else pits - 0.5
        return int(np.count_nonzero(pits < self.risk_level)), int(np.count_nonzero(returns))
