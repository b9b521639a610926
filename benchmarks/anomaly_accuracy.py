"""Scores Anomaly on simulated streams: python -m benchmarks.anomaly_accuracy [SEED]"""

import sys
from typing import Any

import numpy as np

import streamfilt as sf

from .anomaly_streams import DAY, GAUSSIAN, KINDS, OTHERS, PEAKED, disturb, remove_peak

_RUNS = 10
_LEARNING = 1500
_LATEST = 100
"""An alarm that comes more steps than this into an anomaly has missed it."""


def raised(ys: np.ndarray, **settings: Any) -> np.ndarray:
    return np.flatnonzero(sf.Anomaly(**settings).update_many(ys)["change"] >= 0)


def delays(name: str, kind: str, rng: np.random.Generator) -> np.ndarray:
    """Those of all the alarms from the start of one anomaly, in a stream of `GAUSSIAN`."""
    ys, at = GAUSSIAN[name](rng, np.arange(4000)), int(rng.integers(1800, 2800))
    if kind == "missing peak":
        at = remove_peak(ys, name, at // DAY, rng)
    else:
        disturb(ys, kind, at, rng)
    found = raised(ys)
    return found[found >= at] - at


def main() -> None:
    rng = np.random.default_rng(int(sys.argv[1]) if sys.argv[1:2] and sys.argv[1].isdigit() else 0)
    print("| Anomaly | Found | Median delay | Further alarms for each |\n|---|---|---|---|")
    for kind in (*KINDS, "missing peak"):
        names = GAUSSIAN if kind in KINDS else PEAKED
        runs = [delays(name, kind, rng) for name in names for _ in range(_RUNS)]
        firsts = [run[0] for run in runs if len(run) and run[0] <= _LATEST]
        further = (sum(map(len, runs)) - len(firsts)) / len(runs)
        print(f"| {kind} | {len(firsts)} of {len(runs)} | {np.median(firsts):g} | {further:.2f} |")
    print(f"\n| No anomaly | Alarms in the first {_LEARNING:,} | In 10,000 more | Low | High |")
    print("|---" * 5 + "|")
    for name, draw in (GAUSSIAN | OTHERS).items():
        streams = [draw(rng, np.arange(_LEARNING + 10_000)) for _ in range(_RUNS)]
        found = [
            np.concatenate([raised(ys, sensitivity=sensitivity) for ys in streams])
            for sensitivity in ("normal", "low", "high")
        ]
        counts = [(found[0] < _LEARNING).sum(), *((each >= _LEARNING).sum() for each in found)]
        print(f"| {name} | {' | '.join(f'{count / _RUNS:.1f}' for count in counts)} |")


if __name__ == "__main__":
    main()
