"""The hidden Markov model with normal emissions."""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from ..kernels.memory import Floats
from ..kernels.viterbi import most_likely_path
from .arguments import covariance, table, whole
from .models import MOST_STATES
from .statespace import Fitted, StateSpace, Step
from .statespace.chains import MOST_REGIMES, check_chain, leaving, with_staying
from .statespace.state import Plan, stateless


class HMMStep(Step, frozen=True, gc=False):
    """What `HMM` believes after one observation.

    Attributes:
        p_regime: The probability of each state.
        mean: The states' means, weighted by those; a tuple for vectors.
    """

    p_regime: tuple[float, ...]
    mean: Any


class HMM(StateSpace[HMMStep]):
    """Follows a Markov chain of states, each with its own normal law. An alarm marks a new state.

    Args:
        means: A number, or a vector, for each state. None learns the states from the stream.
        variances: For each state a number, or for vectors a list or a covariance matrix.
        states: How many states there are to learn. None means 3.
        initial: The probability of each state at the first step. None means all alike.
        switch: `switch[from][to]`. None means that a state lasts about 200 steps.
        components: How many starts are tracked in each state. `p_regime` is exact with any.
        recent: The window of `p_recent`.
        threshold: How probable a new state must be for an alarm.

    >>> hmm = HMM(means=[0, 5], variances=[1, 1])
    >>> hmm.most_likely_path([0.2, -0.4, 2.7, 0.1, 5.3, 4.6]).tolist()
    [0, 0, 0, 0, 1, 1]
    """

    __slots__ = ()

    kind = "hmm"
    _STEP = HMMStep
    _SMOOTHED = ("p_change", "p_regime", "mean")
    _LEVEL = "mean"
    _ALIASES: ClassVar[dict[str, str]] = {"mean": "level"}

    def __init__(
        self,
        *,
        means: Any = None,
        variances: Any = None,
        states: int | None = None,
        initial: Any = None,
        switch: Any = None,
        components: int = 16,
        recent: int = 10,
        threshold: float = 0.95,
    ) -> None:
        if (means is None) != (variances is None):
            raise ValueError("give both means and variances, or neither")
        if means is None:
            count = 3 if switch is None else len(np.atleast_1d(table("switch", switch)))
            models = [{"kind": "state"}] * whole(
                "states", count if states is None else states, 1, MOST_REGIMES
            )
        else:
            means, variances = table("means", means), table("variances", variances)
            models = [stateless(*law)._asdict() for law in _laws(means, variances)]
            means, variances = means.tolist(), variances.tolist()
            if states not in (None, len(models)):
                raise ValueError(f"there are {len(models)} means, but {states} states")
        initial, switch = check_chain(len(models), initial, switch)
        own = {"means": means, "variances": variances, "states": len(models)}
        chain = {"initial": initial.tolist(), "switch": switch.tolist()}
        plan = Plan(models, initial, leaving(switch, 0.0))
        self._begin(plan, components, recent, threshold, **own, **chain)

    def most_likely_path(self, ys: Any) -> NDArray[np.int64]:
        """The likeliest state of every observation, taken together, starting from the prior."""
        if self._plan.learns_states:
            raise ValueError(
                "a path needs states that hold still: give means and variances, or fit"
            )
        series = self._with()._as_series(ys)
        fits = np.zeros((len(series), self.states))
        patterns, kinds = np.unique(~np.isnan(series), axis=0, return_inverse=True)
        for state, system in enumerate(self._plan.systems(series.shape[1])):
            for kind, seen in enumerate(patterns):
                at = kinds.ravel() == kind
                root = np.linalg.cholesky(system.emission_cov[seen][:, seen])
                errors = np.linalg.solve(root, (series[at] - system.emission_offset)[:, seen].T)
                fits[at, state] = (
                    -0.5 * (errors.clip(-1e150, 1e150) ** 2).sum(axis=0)
                    - np.log(root.diagonal()).sum()
                )
        with np.errstate(divide="ignore"):
            return most_likely_path(np.log(self.initial), np.log(self.switch), fits)

    def _first_guesses(self, ys: Floats) -> Iterator[dict[str, Any]]:
        """Starts for Baum-Welch: states as learnt online, split by level, and split by spread."""
        centre, spread = np.nanmean(ys, axis=0), np.nanvar(ys, axis=0)
        filled = np.where(np.isnan(ys), centre, ys)
        scores = (filled - centre) / np.sqrt(spread)
        online = self._with().update_many(self._shaped(ys))["p_regime"].argmax(axis=1)
        ranks = (key.argsort().argsort() for key in (scores.sum(axis=1), (scores**2).sum(axis=1)))
        for groups in (online, *(rank * self.states // len(ys) for rank in ranks)):
            parts = [
                filled[groups == state] if (groups == state).any() else filled
                for state in range(self.states)
            ]
            means = np.array([part.mean(axis=0) for part in parts])
            variances = np.array([part.var(axis=0) + spread / (1 + len(part)) for part in parts])
            if self._is_vector():
                yield {"means": means, "variances": [np.diag(row) for row in variances]}
            else:
                yield {"means": means[:, 0], "variances": variances[:, 0]}

    def _refitted(self, fitted: Fitted) -> dict[str, Any]:
        chain = {"initial": fitted.initial, "switch": with_staying(fitted.leave)}
        if self._plan.learns_states:
            return chain
        means = np.reshape(
            [system.emission_offset for system in fitted.systems], np.shape(self.means)
        )
        covs = np.array([system.emission_cov for system in fitted.systems])
        shape = np.shape(self.variances)
        variances = covs if len(shape) == 3 else covs.diagonal(axis1=1, axis2=2).reshape(shape)
        return {"means": means, "variances": variances, **chain}


def _laws(means: Floats, variances: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Each state's mean vector and covariance matrix."""
    if means.ndim not in (1, 2) or not means.size or means[0].size > MOST_STATES:
        raise ValueError(
            f"means must hold a number, or a vector of up to {MOST_STATES}, for each state"
        )
    whole("the number of states", len(means), 1, MOST_REGIMES)
    if variances.shape not in (means.shape, means.shape + means.shape[1:]):
        raise ValueError("variances must have the shape of means, or hold a matrix for each state")
    for mean, variance in zip(means, variances, strict=True):
        cov = variance if variance.ndim == 2 else np.diag(np.atleast_1d(variance))
        covariance("each of the variances", cov)
        if np.linalg.slogdet(cov)[0] <= 0:
            raise ValueError("each of the variances must be positive")
        yield np.atleast_1d(mean), cov
