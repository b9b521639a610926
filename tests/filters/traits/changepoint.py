"""A level series, for every family that the suite does not already name."""

from . import LevelTraits


class Traits(LevelTraits):
    variants = ({"kind": "changepoint", "family": "autoregressive"},)
