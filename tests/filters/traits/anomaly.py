"""A level series. The band and the residual are in its units."""

from . import LevelTraits


class Traits(LevelTraits):
    powers = LevelTraits.powers | {"low": 1, "high": 1, "residual": 1}
