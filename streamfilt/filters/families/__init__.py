"""What a segment of `Changepoint` can be. Each family is one module, as `contract` declares."""

import functools
import importlib

from .contract import Family

FAMILIES = (
    "trend",
    "normal",
    "mean",
    "variance",
    "poisson",
    "bernoulli",
)
"""Each names its module here, which is imported when first used."""


@functools.cache
def load_family(name: str) -> Family:
    family: Family = importlib.import_module(f".{name}", __package__).FAMILY
    return family
