"""A step of EM for the state-space filters: matrices, switching rates and the precision's prior."""

import copy
import math
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from ...fitting import lds
from ...fitting.conjugate import fit_gamma
from ...fitting.system import System
from ...kernels.memory import Floats
from ..base import Columns
from ..models import Model
from .filter import Fitted, StateSpace
from .smooth import emissions_of, smoother

Subject = TypeVar("Subject", bound=StateSpace[Any])


class Job:
    """One fit: the series, and what is held. The first `lead` rows only warm each filter up."""

    def __init__(
        self, first: StateSpace[Any], series: Floats, held: set[str], lead: int = 0
    ) -> None:
        self.shape, self.held, self.dims = first._shape, held, first._sizes.dims
        self.lead, self.series = series[:lead], series[lead:]
        self.ys = self.series[:, : self.dims]
        self.noise = np.array([np.diff(y[~np.isnan(y)]).var() / 2 for y in self.ys.T])

    def fresh(self, model: Subject, /, **changes: Any) -> Subject:
        fresh = model._with(**{name: changes[name] for name in changes.keys() - self.held})
        fresh._set_shape(self.shape)
        return fresh

    def with_models(self, model: Subject, models: Sequence[Model]) -> Subject:
        if "models" in model._arguments:
            return self.fresh(model, models=models)
        return self.fresh(model, model=models[0])

    def warmed(self, model: Subject) -> Subject:
        """A copy of a fresh filter, which has taken the lead."""
        twin = copy.copy(model)
        twin._run(self.lead)
        return twin

    def run(self, model: StateSpace[Any]) -> Columns:
        return self.warmed(model)._run(self.series)

    def score(self, model: StateSpace[Any]) -> float:
        total = float(self.run(model)["log_pred"].sum())
        return total if math.isfinite(total) else -math.inf


class Expectations:
    """The E-step. Counts are by regime, and `origin` is None where no matrices are fitted."""

    def __init__(self, job: Job, model: StateSpace[Any]) -> None:
        plan, self.systems = model._plan, model._plan.systems(job.dims)
        self.origin = None
        if not plan.ready_made and not {"model", "models"} & job.held:
            states = job.warmed(model)._run(job.series[:1000])["mean"]
            self.origin = np.median(states, axis=0) if model._sizes.states else np.zeros(0)
        passes, count = smoother(job.warmed(model), job.series, self.origin), len(self.systems)
        self.emitted: list[Any] = [(0.0, 0.0)] * count
        self.visits, self.resets, last = np.zeros((3, count))
        self.precisions: list[Floats] = []  # gathered only if there is a prior to fit
        for number, stretch in enumerate(passes):
            last = last if number else stretch.p_regime[-1]
            self.visits += stretch.p_regime.sum(axis=0)
            self.resets += stretch.p_reset.sum(axis=0)
            if plan.prior:
                self.precisions.append(stretch.precisions())
            if self.origin is None:
                continue
            ys = job.ys[stretch.first :][: len(stretch.mean)]
            matrices = emissions_of(stretch, job.dims)[0]
            weighted = stretch.precision if plan.precision else stretch.p_regime
            for i, system in enumerate(self.systems):
                weights = stretch.p_regime[:, i], weighted[:, i]
                moments = stretch.mean[:, i], stretch.cov[:, i], self.origin
                sums, steps = lds.emission_sums(system, ys, matrices[:, i], weights, *moments)
                self.emitted[i] = self.emitted[i][0] + sums, self.emitted[i][1] + steps
        self.opening = stretch.p_regime[0] / stretch.p_regime[0].sum()
        self.switches, self.sums = passes.regimes.switches, passes.states.sums
        self.stays = self.visits - last - self.switches.sum(axis=1)
        if plan.shared:
            self.resets = np.ones(1)

    def best_systems(self, job: Job, guesses: Sequence[System]) -> list[System]:
        """The M-step of the matrices, with weak priors that lean on the guesses."""
        if self.origin is None:
            return self.systems
        counts = np.column_stack([self.visits - self.resets, self.resets])
        regimes = zip(self.systems, guesses, self.sums, self.emitted, counts, strict=True)
        return [
            lds.refit(system, guess, sums, emitted, tuple(count), self.origin, job.noise, job.held)
            for system, guess, sums, emitted, count in regimes
        ]


def arguments_for(
    model: StateSpace[Any], systems: Sequence[System], initial: Floats, leave: Floats
) -> dict[str, Any]:
    """The arguments that give a filter this chain and, unless it is ready-made, these matrices."""
    models = model._plan.models
    if not model._plan.ready_made:
        models = [{name: a.tolist() for name, a in system._asdict().items()} for system in systems]
    return model._refitted(Fitted(systems, models, initial, leave))


def em_step(job: Job, model: Subject, start: StateSpace[Any]) -> Subject:
    plan, found = model._plan, Expectations(job, model)
    systems = found.best_systems(job, start._plan.systems(job.dims))
    # One series has one beginning, so the first guess counts as another.
    initial = (found.opening + start._plan.initial) / 2
    leave = lds.fit_switches(found.switches, found.stays, plan.leave)
    changes = arguments_for(model, systems, initial, leave)
    if plan.prior and start._plan.prior:
        weights, counts, scatters = np.concatenate(found.precisions).T
        shapes, rates = plan.prior["shape"] + counts / 2, plan.prior["rate"] + scatters / 2
        shape, rate = fit_gamma(weights, shapes, rates, start._plan.prior["shape"])
        changes["prior"] = {"shape": shape, "rate": rate}
    return job.fresh(model, **changes)
