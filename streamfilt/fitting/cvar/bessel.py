"""The sampler of M2, which keeps a path of the variance.

Given the path, M2 is M0 with weighted rows. Given the residuals, a conditional particle filter
redraws the path, and leaves the likelihood estimate from which particle marginal
Metropolis-Hastings moves the variance's law and its path together.

That estimate grows noisy with the length of the series, and particles cannot reach the variance of
a crash. So Metropolis steps also move the law given the path, the reversion with the path's fine
detail, and each variance given its neighbours.
"""

import math

import numpy as np
from scipy.fft import dct, idct

from ...errors import BadValueError
from ...kernels.cvar import variances
from ...kernels.lanes import WIDTH
from ...kernels.particles.noise import LEAST_VARIANCE
from ..samples import Floats
from .design import Design, Draws
from .linear import LinearSampler, Walker

PARTICLES, FEW_PARTICLES = 96, 16
ROWS_A_PARTICLE = 12
"""With more rows than this for each particle, a marginal move is almost never accepted."""

_LAW_STEPS = 4
_MOST_HISTORY = 50_000_000


class BesselSampler(LinearSampler):
    """The extra parameters are the logs of the level, the reversion, and the dof less 2."""

    def __init__(
        self, design: Design, rngs: list[np.random.Generator], particles: int | None
    ) -> None:
        self._rows = rows = len(design.table)
        particles = particles or (
            PARTICLES if rows <= ROWS_A_PARTICLE * PARTICLES else FEW_PARTICLES
        )
        if rows * particles > _MOST_HISTORY:
            raise BadValueError(
                f"M2 takes at most {_MOST_HISTORY:,} rows times particles",
                "give fewer of either",
                setting="particles",
            )
        super().__init__(design, rngs, extra=3)
        prior = design.prior
        self._centre, self._sd = np.transpose(
            [prior.log_level, prior.log_reversion, prior.log_excess_dof]
        )
        self._marginal, self._dims = (
            rows <= ROWS_A_PARTICLE * particles,
            design.series * design.seen,
        )
        self._work = (
            np.zeros((rows, 2, particles)),
            np.zeros(rows),
            np.zeros((variances.WORK_ROWS, particles)),
        )
        self._densities = np.zeros((2, rows + WIDTH))
        self._paths = np.ones((len(rngs), rows + WIDTH))
        # The noise's own size, a little smoothed, is near enough to any posterior path.
        sizes = np.ones(rows)
        sizes[design.basket.seen] = np.mean((design.basket.noise @ design.whiten) ** 2, axis=1)
        smoothed = np.convolve(np.pad(sizes, 4, "edge"), np.full(9, 1 / 9), "valid")
        self._paths[:, :rows] = (smoothed + 0.01) * math.exp(prior.log_level[0])
        if self._sd[2]:
            # A gamma's shape is near 1 / (2 (log mean - mean log)).
            dof = 1.0 / max(math.log(smoothed.mean()) - np.log(smoothed + 0.01).mean(), 1e-3)
            found = (math.log(max(dof - 2.0, 0.2)) - self._centre[2]) / self._sd[2]
            self.extras[:, 2] += np.clip(found, -3.0, 1.0)
        self._fit_law_steps(self.extras.mean(axis=0))

    def _law(self, extra: Floats) -> tuple[float, float, float]:
        level, reversion, excess = np.exp(self._centre + self._sd * extra).tolist()
        return level, reversion, 2.0 + excess

    def _fit_law_steps(self, extra: Floats) -> None:
        """Shape the steps given a path by the information in an autoregression like it, which
        tells its noise, its mean and its persistence."""
        _, reversion, dof = self._law(extra)
        share = 2.0 * reversion / math.expm1(min(2.0 * reversion, 100.0))
        noise = np.array([1.0, share, 2.0 / dof - 1.0])
        others = np.diag([dof * math.tanh(0.5 * reversion), reversion * share, 0.0])
        information = 0.5 * self._rows * (np.outer(noise, noise) + others)
        precision = information * np.outer(self._sd, self._sd) + np.eye(3)
        self._law_root = 1.2 * np.linalg.cholesky(np.linalg.inv(precision))
        # The log variance has about this spectrum, of which the data pin the part that is large.
        decay, waves = math.exp(-reversion), np.cos(np.pi * np.arange(self._rows) / self._rows)
        damping = 1.0 + decay * decay - 2.0 * decay * waves
        spectrum = 2.0 / dof * (1.0 - decay * decay) / damping
        growth = share - 2.0 * reversion * decay * (waves - decay) / damping
        unpinned = 1.0 / (1.0 + 0.5 * self.design.series * spectrum)
        self._stretch = 0.5 * self._sd[1] * growth * unpinned
        pinned = 0.5 * np.sum((self._sd[1] * growth) ** 2 * unpinned * (1.0 - unpinned))
        self._stretch_step = 2.0 / math.sqrt(1.0 + pinned)

    def adapt(self, positions: Floats, extras: Floats) -> None:
        super().adapt(positions, extras)
        self._fit_law_steps(extras[:, extras.shape[1] // 2 :].mean(axis=(0, 1)))

    def _move_law(self, rng: np.random.Generator, path: Floats, extra: Floats) -> None:
        def density(extra: Floats) -> float:
            moves = variances.log_moves(path, self._rows, *self._law(extra), self._densities[0])
            return moves - 0.5 * float(extra @ extra)

        current = density(extra)
        for step in rng.standard_normal((_LAW_STEPS, 3)) @ self._law_root.T:
            if (found := density(extra + step)) > current - rng.exponential():
                extra += step
                current = found

    def _move_roughness(
        self, rng: np.random.Generator, path: Floats, extra: Floats, distances: Floats
    ) -> None:
        """Change the reversion, and with it the wiggles of the path that are too fine for the data
        to show. Left as they are, those would hold it in place."""
        rows, step = self._rows, self._stretch_step * rng.standard_normal()
        logs = np.log(path[:rows])
        change = idct(dct(logs - logs.mean()) * np.expm1(step * self._stretch))
        trial, moved = path.copy(), extra + np.array([0.0, step, 0.0])
        trial[:rows] *= np.exp(change)
        before, after = (
            variances.log_moves(v, rows, *self._law(at), self._densities[0])
            - 0.5 * (at @ at + distances @ (1.0 / v[:rows]))
            for v, at in ((path, extra), (trial, moved))
        )
        jacobian = step * self._stretch[1:].sum() + change.sum()
        if after - before - 0.5 * self._dims @ change + jacobian > -rng.exponential():
            path[:], extra[:] = trial, moved

    def _move_alternate(
        self, rng: np.random.Generator, path: Floats, extra: Floats, distances: Floats
    ) -> None:
        """Every other variance is independent of the rest, given those between."""
        rows, law, trial = self._rows, self._law(extra), path.copy()
        sites = slice(int(rng.random() < 0.5), rows, 2)
        old = path[sites]
        # On the scale of its root, a variance moves about as far wherever it is.
        reach = math.sqrt(-2.0 * math.expm1(-law[1]) * law[0] / law[2])
        new = trial[sites] = (np.sqrt(old) + reach * rng.standard_normal(len(old))) ** 2
        for candidate, out in zip((path, trial), self._densities, strict=True):
            variances.log_moves(candidate, rows, *law, out)
        change = self._densities[1, : rows + 1] - self._densities[0, : rows + 1]
        change[rows] = 0.0
        gain = (change[:-1] + change[1:])[sites] + 0.5 * (
            (1.0 - self._dims[sites]) * np.log(new / old) + distances[sites] * (1 / old - 1 / new)
        )
        np.copyto(old, new, where=(gain > -rng.exponential(size=len(old))) & (new > LEAST_VARIANCE))

    def _sweep(self, walker: Walker, path: Floats, extra: Floats, distances: Floats) -> None:
        def sweep(at: Floats, conditional: bool, bar: float) -> float:
            data, law = (walker.generator, distances, self._dims), self._law(at)
            return variances.sweep(*data, *law, conditional, bar, path, *self._work)

        estimate = sweep(extra, True, -math.inf)
        if self._marginal:
            trial = extra + self.extra_proposal.step(walker.rng)
            bar = estimate + 0.5 * float(trial @ trial - extra @ extra) - walker.rng.exponential()
            if sweep(trial, False, bar) > bar:
                extra[:] = trial

    def advance(self, chain: int, draws: int) -> tuple[Floats, Floats, Draws]:
        design, walker, rows = self.design, self.walkers[chain], self._rows
        path, extra, table = (
            self._paths[chain],
            self.extras[chain],
            design.table[:, : design.columns],
        )
        positions, coefficients = design.outputs(draws)
        extras, last = np.empty((draws, 3)), np.empty(draws)
        for i in range(draws):
            weights = design.seen / np.maximum(path[:rows], LEAST_VARIANCE)
            walker.walk(weights, positions[i : i + 1], coefficients[i : i + 1])
            noise = table @ coefficients[i, : design.columns, : design.series]
            distances = np.einsum("ti,ti->t", noise, noise)
            self._move_law(walker.rng, path, extra)
            self._move_roughness(walker.rng, path, extra, distances)
            self._move_alternate(walker.rng, path, extra, distances)
            self._sweep(walker, path, extra, distances)
            extras[i], last[i] = extra, path[rows - 1]
        # Only the product of the level and the covariance is identified, so that is reported.
        level, reversion, excess = np.exp(self._centre + self._sd * extras).T
        named = design.named(positions, coefficients)
        named["noise_cov"] *= level[:, None, None]
        named["reversion"], named["last_variance"] = reversion, last / level
        named["vol_of_vol"] = np.sqrt(4.0 * reversion / (2.0 + excess))
        return positions, extras, named
