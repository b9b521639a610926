"""Times Changepoint beside fast-bocpd and changepoint-doctor: python -m benchmarks.speed"""

import statistics
import sys
import time
from collections.abc import Callable
from typing import Any

import cpd
import fast_bocpd
import numba
import numpy as np

import streamfilt as sf
from streamfilt.kernels.elementary import exp, log
from streamfilt.kernels.lanes import WIDTH
from streamfilt.kernels.memory import address, duplicate, load, store

from .series import shifting_mean

POINTS = 50_000
ROUNDS = 9
CAP = 32
HAZARD = 1 / 250
PEERS = ("fast-bocpd", "changepoint-doctor")
TARGETS = {"batch": 20, "one at a time": 5}
COMPARED_POINTS = 3200
NEAR = 5


def _ours(components: int = CAP, **more: Any) -> Any:
    prior = {"mean": 0.0, "strength": 1.0, "shape": 1.0, "rate": 1.0}
    return sf.Changepoint(
        family="normal", prior=prior, hazard=HAZARD, components=components, **more
    )


def _fast_bocpd(cap: int = CAP) -> Any:
    model = fast_bocpd.GaussianNIG(mu0=0.0, kappa0=1.0, alpha0=1.0, beta0=1.0)
    return fast_bocpd.BOCPD(model, fast_bocpd.ConstantHazard(1 / HAZARD), max_run_length=cap)


def _doctor(cap: int = CAP) -> Any:
    return cpd.Bocpd(hazard=HAZARD, max_run_length=cap)


CONTENDERS: dict[str, tuple[Callable[..., Any], str]] = {
    "streamfilt, normal": (_ours, "update_many"),
    "streamfilt, no arguments": (sf.Changepoint, "update_many"),
    "fast-bocpd": (_fast_bocpd, "batch_update"),
    "changepoint-doctor": (_doctor, "update_many"),
}


def _nanoseconds(name: str, mode: str, ys: Any, *cap: int) -> float:
    make, batch = CONTENDERS[name]
    detector, values = make(*cap), ys.tolist()
    began = time.perf_counter()
    if mode == "batch":
        getattr(detector, batch)(ys)
    else:
        for y in values:
            detector.update(y)
    return (time.perf_counter() - began) / len(ys) * 1e9


def _likeliest_runs(name: str, cap: int, ys: Any) -> np.ndarray:
    if name == "fast-bocpd":
        detector = _fast_bocpd(cap)
        return np.array([detector.update(y)[0].argmax() for y in ys.tolist()])
    if name == "changepoint-doctor":
        return np.array([step.run_length_mode for step in _doctor(cap).update_many(ys)])
    return _ours(cap).update_many(ys)["run_length"]


def _print_equal_accuracy(ours: float) -> None:
    """Each contender's distance is from its own unbounded run, as their conventions differ."""
    ys = shifting_mean(seed=0, points=COMPARED_POINTS)[0]
    print(f"\n| At equal accuracy | Cap | Steps off by over {NEAR} | ns a point | Times ours |")
    print("|---|---|---|---|---|")
    allowed = 1.0
    for name in ("streamfilt, normal", *PEERS):
        exact, cap = _likeliest_runs(name, len(ys), ys), CAP
        while (off := np.mean(np.abs(_likeliest_runs(name, cap, ys) - exact) > NEAR)) > allowed:
            cap = min(round(cap * 1.2), len(ys))
        allowed = allowed if name in PEERS else off
        taken = min(_nanoseconds(name, "batch", ys, cap) for _ in range(3))
        taken = taken if name in PEERS else ours
        print(f"| {name} | {cap} | {off:.1%} | {taken:,.0f} | {taken / ours:,.0f} |")


@numba.njit
def _log_and_exp(numbers: np.ndarray, steps: int, chained: bool) -> None:
    blocks = address(numbers, 0)
    for step in range(steps):
        source = 0 if chained else 2 * (1 + step % 8)
        for block in range(CAP // WIDTH):
            store(blocks, block, exp(0.5 * log(load(blocks, source + block))) + 1.0)


def _print_limit(ours: float) -> None:
    """The kernel's own log and exp, once for each component and with nothing else."""
    print()
    for chained, how in ((False, "steps overlap"), (True, "each step waits for the last")):
        taken = []
        for _ in range(ROUNDS):
            numbers, began = duplicate(np.full(9 * CAP, 2.0)), time.perf_counter()
            _log_and_exp(numbers, POINTS, chained)
            taken.append((time.perf_counter() - began) / POINTS * 1e9)
        limit = statistics.median(taken)
        print(
            f"a log and an exp, if {how}: {limit:.0f} ns; a step takes {ours / limit:.1f} times it"
        )


def main() -> int:
    ys = shifting_mean(seed=0, points=POINTS)[0]
    times: dict[tuple[str, str], list[float]] = {(n, m): [] for n in CONTENDERS for m in TARGETS}
    for name, mode in times:  # compile and warm up
        _nanoseconds(name, mode, ys[:1000])
    # Taking turns spreads the machine's slow spells over everyone.
    for _ in range(ROUNDS):
        for (name, mode), taken in times.items():
            taken.append(_nanoseconds(name, mode, ys))
    median = {key: statistics.median(taken) for key, taken in times.items()}

    print(f"| ns a point | {' | '.join(TARGETS)} |\n|---|---|---|")
    for name in CONTENDERS:
        print(f"| {name} | {' | '.join(f'{median[name, mode]:,.0f}' for mode in TARGETS)} |")
    missed = False
    for mode, target in TARGETS.items():
        ratio = min(median[peer, mode] for peer in PEERS) / median["streamfilt, normal", mode]
        print(f"{mode}: {ratio:.1f} times the faster peer (target {target})")
        missed |= ratio < target
        cost = median["streamfilt, no arguments", mode] / median["streamfilt, normal", mode]
        print(f"{mode}: no arguments costs {cost:.1f} times as much (target 4)")
        missed |= cost > 4
    _print_equal_accuracy(median["streamfilt, normal", "batch"])
    _print_limit(median["streamfilt, normal", "batch"])
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
