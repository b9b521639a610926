"""Moves segments from one given prior to another, when a refit takes over.

A segment's factors include its prior. Left as they were, old segments would lose to new ones that
have the better prior, which would pass for a change.
"""

from collections.abc import Mapping

import numpy as np

from ....kernels.autoregressive.state import COUNT, FACTORS, NOISE, RATIO
from ....kernels.densities import gamma_ratio
from ....kernels.memory import Floats, Struct


def _ridge(prior: Mapping[str, float], terms: int) -> Floats:
    return np.diag([prior["strength"], *[prior["lag_strength"]] * (terms - 1), 0.0])


def rebase(rows: Floats, old: Mapping[str, float], column: Struct) -> None:
    """Change one column's rows, as (components, rows), from an old prior to the column's own."""
    terms, ends = int(column["terms"]), column["ends"][: column["candidates"]]
    above, diagonal = np.triu_indices(terms, m=terms + 1), np.arange(terms + 1)
    factors = np.zeros((len(rows), terms + 1, terms + 1))
    factors[:, *above], factors[:, terms, terms] = rows[:, FACTORS:], rows[:, NOISE + len(ends) - 1]
    sizes = np.sqrt(factors[:, diagonal, diagonal])[..., None]
    factors[:, diagonal, diagonal] = 1.0
    factors[:, 0, 1:] -= old["mean"]
    roots = sizes * factors

    # The square root of what the values alone gave, about the new mean, and then the new prior.
    values, vectors = np.linalg.eigh(roots.swapaxes(1, 2) @ roots - _ridge(old, terms))
    seen = np.sqrt(values.clip(0.0))[..., None] * vectors.swapaxes(1, 2)
    seen[..., 1:] += (old["mean"] - column["mean"]) * seen[..., :1]
    prior = np.broadcast_to(np.sqrt(_ridge(column, terms)), seen.shape)
    roots = np.asarray(np.linalg.qr(np.concatenate([prior, seen], axis=1), mode="r"))

    sizes = roots[:, diagonal[:-1], diagonal[:-1]]
    factors[:, :terms] = roots[:, :terms] / sizes[..., None]
    factors[:, 0, 1:] += column["mean"]
    factors[:, diagonal[:-1], diagonal[:-1]] = np.maximum(sizes**2, 1e-100)
    rows[:, FACTORS:] = factors[:, *above]
    for candidate, end in enumerate(ends):
        rows[:, NOISE + candidate] = (roots[:, end:, terms] ** 2).sum(axis=1)
    rows[:, RATIO] = [gamma_ratio(column["shape"] + count / 2) for count in rows[:, COUNT]]
