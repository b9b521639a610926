"""Filters' settings from a posterior, as plain data, since the filters lie above this package."""

from typing import Any

import numpy as np

from ...errors import BadValueError, Mention, Phrase
from ..samples import Floats
from .basket import Basket
from .design import Draws

KINDS = ("cointegration", "bessel")


def check(kind: str, model: str, rank: int | None) -> None:
    """Refuse a filter that such a posterior cannot make. A rank of None is not known yet."""
    if kind not in KINDS:
        raise BadValueError(
            f"a posterior makes a cointegration or a bessel filter, not {kind!r}", setting="kind"
        )
    if kind == "bessel" and model != "M2":
        raise BadValueError(
            f"{model} has a constant variance, so it makes no bessel filter",
            Phrase("use ", Mention("model", "M2", text="M2")),
            setting="model",
        )
    if kind == "cointegration" and rank == 0:
        raise BadValueError(
            "at rank 0 no spread reverts, so there is no tie to watch",
            Phrase("to assume one, give ", Mention("rank", 1)),
            setting="rank",
        )


def cointegration(basket: Basket, draws: Draws) -> dict[str, Any]:
    """The relation. The filter learns the size of the noise, which changes as a stream goes on."""
    noise = draws["noise_cov"].mean(axis=0)
    sizes = np.sqrt(np.diag(noise))
    noise /= np.outer(sizes, sizes)
    if draws["beta"].shape[2] == len(noise):
        pulls = np.linalg.solve(np.linalg.cholesky(noise), draws["alpha"].mean(0) / sizes[:, None])
        slope = -_strongest(basket, pulls)[1:]
    else:
        slope = 0.0 - _central(draws["beta"][:, 1:, 0])
    short_slope = np.linalg.solve(noise[1:, 1:], noise[1:, 0]) * sizes[0] / sizes[1:]
    return {
        "intercept": float(np.mean(basket.levels[:, 0] - basket.levels[:, 1:] @ slope)),
        "slope": slope.squeeze().tolist(),
        "short_slope": short_slope.squeeze().tolist(),
    }


def _central(weights: Floats) -> Floats:
    """The mean of all but the farthest draws. Medians could leave the ridge that they lie along."""
    distances = abs(weights - np.median(weights, axis=0)).argsort(axis=0).argsort(axis=0)
    farthest = np.where(np.ptp(weights, axis=0) > 0.0, distances, 0).max(axis=1)
    return np.asarray(weights[farthest <= np.quantile(farthest, 0.95)].mean(axis=0))


def _strongest(basket: Basket, pulls: Floats) -> Floats:
    """At full rank every spread reverts. This is the one that explains most of the moves."""
    root = np.asarray(np.linalg.qr(basket.residuals(basket.earlier), mode="r"))
    weights = np.linalg.solve(root, np.linalg.svd(pulls @ root.T)[2][0])
    return np.asarray(weights / weights[0])


def bessel(basket: Basket, draws: Draws, input: str) -> dict[str, Any]:
    """The variance's law, at the size of what the filter sees: whole log returns or moves."""
    returns = basket.moves
    if input == "prices":
        if (refused := (basket.levels <= 0.0).any(axis=0)).any():
            raise BadValueError(
                f"{basket.names[refused.argmax()]} is not always above zero, so it has no log "
                "returns",
                'give input="returns", and feed the filter the differences of the rows',
                setting="input",
            )
        returns = np.log1p(basket.moves / basket.earlier)
    ratios = np.mean(returns**2, axis=0) / np.mean(basket.noise**2, axis=0)
    level = float(np.median(np.mean(draws["noise_cov"].diagonal(0, 1, 2) * ratios, axis=1)))
    reversion = float(np.median(draws["reversion"]))
    return {
        "input": input,
        "drift": reversion * level,
        "reversion": reversion,
        "vol_of_vol": float(np.median(draws["vol_of_vol"])) * level**0.5,
        "tail_dof": None,
    }
