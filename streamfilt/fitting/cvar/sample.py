"""`sample_cvar`: checks its arguments, runs the chains, and says what a user should doubt."""

import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from rich.console import Console
from rich.progress import Progress

from ...errors import BadValueError, Mention, Phrase
from ...kernels.memory import whole_lanes
from ..checks import whole
from .basket import Basket, read
from .bessel import BesselSampler
from .design import Design, Draws
from .linear import LinearSampler
from .posterior import CVARPosterior
from .priors import make_prior
from .quadratic import QuadraticSampler

MODELS = ("M0", "M1", "M1*", "M2")
DRAWS, CHAINS, WARMUP, LAGS = 4000, 4, 500, 1

_MOST_R_HAT, _LEAST_ESS = 1.05, 100
_MOST_VALUES = 200_000_000
_ADAPT_EVERY, _BATCH = 25, 100


def sample_cvar(
    prices: Any,
    *,
    rank: int | None = None,
    model: str = "M0",
    lags: int = LAGS,
    draws: int = DRAWS,
    chains: int = CHAINS,
    warmup: int = WARMUP,
    particles: int | None = None,
    prior: Mapping[str, Any] | None = None,
    seed: int = 0,
    progress: bool = True,
) -> CVARPosterior:
    """Draws from the posterior of dx = mean + alpha beta' x + lagged differences + noise.

    A RuntimeWarning says if the chains have not mixed.

    Args:
        prices: An array or a data frame, with a row for each time and from 2 to 12 columns. NaN
            or None is a missing value.
        rank: How many spreads revert. None takes the verdict of Johansen's trace test.
        model: "M0" has a constant mean, "M1" an autoregressive one, and "M1*" adds a quadratic
            term to that. "M2" is M0 with a Bessel variance.
        lags: How many lagged differences there are.
        draws: How many to return, from all chains together.
        chains: How many there are.
        warmup: How many draws each chain first spends on fitting the proposals.
        particles: For M1* and M2. None chooses.
        prior: Entries to replace in the default prior, which scales with the data.
        seed: The same seed gives the same draws.
        progress: Whether to show a bar, if standard error is a terminal.
    """
    check_model(model)
    basket = read(prices, lags)
    posterior, doubts = sample(
        basket, rank, model, prior, seed, progress, draws, chains, warmup, particles
    )
    for doubt in doubts:
        warnings.warn(str(doubt), RuntimeWarning, stacklevel=2)
    return posterior


def check_model(model: str) -> None:
    if not isinstance(model, str) or model not in MODELS:
        raise BadValueError(
            f"unknown model {model!r}", f"choose from {', '.join(MODELS)}", setting="model"
        )


def sample(
    basket: Basket,
    rank: int | None,
    model: str,
    prior: Mapping[str, Any] | None,
    seed: int,
    progress: bool,
    draws: int = DRAWS,
    chains: int = CHAINS,
    warmup: int = WARMUP,
    particles: int | None = None,
) -> tuple[CVARPosterior, list[Phrase]]:
    """The posterior, and the reasons to doubt it."""
    series, doubts = len(basket.names), []
    if rank is None and (rank := basket.johansen.rank) in (0, series):
        found = "that each series reverts by itself" if rank else "no spread that reverts"
        doubt = (
            f"Johansen's test finds {found}, so the rank is {rank} and beta has nothing to estimate"
        )
        doubts.append(Phrase(doubt, "; to assume one tie, give ", Mention("rank", 1)))
    rank, chains = whole("rank", rank, 0, series), whole("chains", chains, 1, 64)
    most = min(_MOST_VALUES // (series * series * (basket.lags + 4)), 10**6)
    draws, warmup = whole("draws", draws, 8 * chains, most), whole("warmup", warmup, 0, 10**5)
    if particles is not None:
        particles = whole_lanes(whole("particles", particles, 1, 10**5))
    rngs = np.random.default_rng(whole("seed", seed, 0, 2**64 - 1)).spawn(chains)
    design = Design(basket, rank, make_prior(basket, rank, prior), hidden=model in ("M1", "M1*"))
    if model == "M2":
        sampler: LinearSampler = BesselSampler(design, rngs, particles)
    elif model == "M1*":
        sampler = QuadraticSampler(design, rngs, particles)
    else:
        sampler = LinearSampler(design, rngs)
    each = -(-draws // chains)
    with _bar(f"sampling {model}", chains * (warmup + each), progress) as tick:
        posterior = CVARPosterior(model, basket, run(sampler, warmup, each, tick), draws)
    return posterior, doubts + _misplaced(posterior, basket) + _unmixed(posterior)


def run(sampler: LinearSampler, warmup: int, draws: int, tick: Callable[[int], None]) -> Draws:
    """(chains, draws, ...) by name. Proposals adapt only in the warm-up, so the rest is Markov."""
    chains = len(sampler.walkers)
    positions = np.empty((chains, warmup, sampler.design.size))
    extras = np.empty((chains, warmup, sampler.extras.shape[1]))
    done = 0
    while done < warmup:
        batch = slice(done, done := min(done + max(_ADAPT_EVERY, done // 8), warmup))
        for chain in range(chains):
            found = sampler.advance(chain, done - batch.start)
            positions[chain, batch], extras[chain, batch], _ = found
            tick(done - batch.start)
        sampler.adapt(positions[:, :done], extras[:, :done])
    kept: Draws = {}
    for done in range(0, draws, _BATCH):
        count = min(_BATCH, draws - done)
        for chain in range(chains):
            for name, values in sampler.advance(chain, count)[2].items():
                if name not in kept:
                    kept[name] = np.empty((chains, draws, *values.shape[1:]))
                kept[name][chain, done : done + count] = values
            tick(count)
    return kept


@contextmanager
def _bar(text: str, total: int, wanted: bool) -> Iterator[Callable[[int], None]]:
    # rich alone would also draw in a log for which FORCE_COLOR is set.
    if not (wanted and sys.stderr is not None and sys.stderr.isatty()):
        yield lambda done: None
        return
    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(text, total=total)
        yield lambda done: bar.advance(task, done)


def _misplaced(posterior: CVARPosterior, basket: Basket) -> list[Phrase]:
    """A weight of 1 on a series that is not in the spread makes the others huge and vague."""
    rank, spans = posterior.rank, basket.levels.std(axis=0)
    sizes = abs(posterior["beta"][:, rank:]) * spans[rank:, None] / spans[:rank]
    low, middle, high = np.quantile(sizes, [0.05, 0.5, 0.95], axis=0)
    if not ((middle > 5.0) & (high > 1.5 * low)).any():
        return []
    leading, heaviest = ", ".join(basket.names[:rank]), rank + middle.max(axis=1).argmax()
    doubt = (
        f"beta is scaled by {leading}, which may have no part in a spread, so its other weights "
        f"are ill defined; put {basket.names[heaviest]} first"
    )
    return [Phrase(doubt)]


def _unmixed(posterior: CVARPosterior) -> list[Phrase]:
    r_hats = {k: np.nanmax(each, initial=1.0) for k, each in posterior.r_hat.items()}
    sizes = {k: float(np.nanmin(each, initial=np.inf)) for k, each in posterior.ess.items()}
    if np.isnan(posterior.ess["noise_cov"]).any():  # it is never fixed, so the chain never moved
        sizes["noise_cov"] = 1.0
    poor = [name for name in posterior if r_hats[name] > _MOST_R_HAT or sizes[name] < _LEAST_ESS]
    if not poor:
        return []
    doubt = (
        f"the chains have not mixed in {', '.join(poor)}: R-hat is up to "
        f"{max(r_hats.values()):.2f} (at most {_MOST_R_HAT} is good) and the effective sample size "
        f"down to {min(sizes.values()):.0f} (at least {_LEAST_ESS} is good)"
    )
    return [Phrase(doubt, "; ask for more ", Mention("draws"))]
