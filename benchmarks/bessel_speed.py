"""Times `BesselVolatility` beside the `particles` package: python -m benchmarks.bessel_speed

Both run a bootstrap filter of one model with 1,000 particles, and resample systematically below
half of that. The peer gives only the likelihood and the mean, where ours adds its band, its alarm
and its value at risk. The default filter, which learns its parameters as well, is set against the
peer on the plain model with Student-t noise.
`particles` pins numpy below 2, but runs on it: pip install --no-deps particles joblib
"""

import math
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import particles
from particles import collectors, distributions, state_space_models

import streamfilt as sf

COUNT, STEPS, TARGET = 1000, 2000, 10
DRIFT, REVERSION = 0.03, 0.03
DECAY = math.exp(-REVERSION)


class Move(distributions.ProbDist):
    """numpy's sampler, which is quicker than going through scipy.stats."""

    def __init__(self, variances: Any, vol_of_vol: float) -> None:
        self.variances, self.dof = variances, 4 * DRIFT / vol_of_vol**2
        self.spread = vol_of_vol**2 * (1 - DECAY) / (4 * REVERSION)

    def rvs(self, size: int | None = None) -> Any:
        shift = self.variances * (DECAY / self.spread)
        return self.spread * np.random.noncentral_chisquare(self.dof, shift, size)


class Bessel(state_space_models.StateSpaceModel):
    def PX0(self) -> Move:
        return Move(1.0, self.vol_of_vol)

    def PX(self, t: int, xp: Any) -> Move:
        return Move(xp, self.vol_of_vol)

    def PY(self, t: int, xp: Any, x: Any) -> Any:
        if self.tail_dof is None:
            return distributions.Normal(scale=np.sqrt(x))
        return distributions.Student(df=self.tail_dof, scale=np.sqrt(x * (1 - 2 / self.tail_dof)))


class BareBootstrap(state_space_models.Bootstrap):
    """The peer with its Gaussian density written out, to bypass its calls of scipy.stats."""

    def logG(self, t: int, xp: Any, x: Any) -> Any:
        return -0.5 * (np.log(2 * math.pi * x) + self.data[t] ** 2 / x)


def least_times(*jobs: Callable[[], object], rounds: int = 7) -> list[float]:
    """Microseconds of processor time a step for each job: the best of some turns."""
    best = [math.inf] * len(jobs)
    for _ in range(rounds):
        for i, job in enumerate(jobs):
            began = time.process_time()
            job()
            best[i] = min(best[i], (time.process_time() - began) / STEPS * 1e6)
    return best


def compare(
    name: str, vol_of_vol: float, tail_dof: float | None, bootstrap: type, *, default: bool = False
) -> float:
    shared = {"vol_of_vol": vol_of_vol, "tail_dof": tail_dof}
    spec = {"kind": "bessel", "input": "returns", "drift": DRIFT, "reversion": REVERSION}
    spec |= shared | {"initial_var": 1.0, "particles": COUNT}
    ys = sf.build(spec).simulate(STEPS)["y"]
    times = 1.7e9 + 300.0 * np.arange(STEPS)
    if default:
        spec = {"kind": "bessel", "input": "returns"}

    def many() -> float:
        return sf.build(spec).update_many(ys, times=times)["log_pred"].sum()

    def each() -> None:
        model = sf.build(spec)
        for y, at in zip(ys.tolist(), times.tolist(), strict=True):
            model.update(y, time=at)

    def peer() -> float:
        mean = collectors.Moments(mom_func=np.dot)
        smc = particles.SMC(fk=bootstrap(ssm=Bessel(**shared), data=ys), N=COUNT, collect=[mean])
        smc.run()
        return smc.logLt

    assert abs(many() - peer()) < (0.03 if default else 0.01) * STEPS, "the models differ"
    batch, single, theirs = least_times(many, each, peer)
    print(
        f"{name:34} particles {theirs:5.1f} us; update_many {batch:4.1f} us, {theirs / batch:4.1f}"
        f" times; update {single:4.1f} us, {theirs / single:4.1f} times"
    )
    return theirs / batch


def main() -> int:
    np.random.seed(0)
    usual = state_space_models.Bootstrap
    ratios = [
        compare("Gaussian, 8 degrees of freedom", 0.015**0.5, None, usual),
        compare("Student-t, 8 degrees of freedom", 0.015**0.5, 7.0, usual),
        compare("Gaussian, 0.75 degrees of freedom", 0.4, None, usual),
        compare("The default, with times", 0.015**0.5, 7.0, usual, default=True),
    ]
    print(f"target: {TARGET} times")
    compare("Gaussian, bypassing scipy.stats", 0.015**0.5, None, BareBootstrap)
    model = sf.BesselVolatility(adaptive=False)
    prices = model.simulate(STEPS // 2)["y"]
    one_pass, refit = least_times(lambda: model.update_many(prices), lambda: model._refit(prices))
    print(f"a plain refit on 1,000 observations takes {refit / one_pass:.1f} passes over them")
    return int(min(ratios) < TARGET)


if __name__ == "__main__":
    sys.exit(main())
