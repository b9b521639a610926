"""Times Anomaly beside river's HalfSpaceTrees: python -m benchmarks.anomaly_speed [NAB]

Each starts afresh and scores, then learns, every value. The trees have their default settings, and
get the values scaled to lie from 0 to 1, as they require.
"""

import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from river.anomaly import HalfSpaceTrees

import streamfilt as sf

from .anomaly_streams import GAUSSIAN, OTHERS
from .series import nab

TARGET = 10
_POINTS, _ROUNDS = 20_000, 3


def _trees(ys: np.ndarray) -> None:
    trees = HalfSpaceTrees(seed=0)
    for y in ((ys - ys.min()) / np.ptp(ys)).tolist():
        trees.score_one(row := {"y": y})
        trees.learn_one(row)


def _one_at_a_time(ys: np.ndarray) -> None:
    model = sf.Anomaly()
    for y in ys.tolist():
        model.update(y)


def _microseconds(job: Callable[[np.ndarray], object], ys: np.ndarray) -> float:
    began = time.process_time()
    job(ys)
    return (time.process_time() - began) / len(ys) * 1e6


def _print_row(name: str, streams: list[np.ndarray]) -> float:
    """Returns how many times as fast as the trees `update` is."""
    jobs = (_trees, _one_at_a_time, lambda ys: sf.Anomaly().update_many(ys))
    each = [
        np.min([[_microseconds(job, ys) for job in jobs] for _ in range(_ROUNDS)], axis=0)
        for ys in streams
    ]
    peer, *ours = np.average(each, axis=0, weights=list(map(len, streams)))
    (model := sf.Anomaly()).update_many(streams[-1])
    cells = " | ".join(f"{taken:.1f} | {peer / taken:.1f}" for taken in ours)
    print(f"| {name} | {peer:.0f} | {cells} | {len(model.snapshot()) / 1000:.0f} |")
    return float(peer / ours[0])


def main() -> int:
    print("| Stream | Trees, us | update | Times | update_many | Times | Snapshot, kB |")
    print("|---" * 7 + "|")
    streams = {
        name: [(GAUSSIAN | OTHERS)[name](np.random.default_rng(0), np.arange(_POINTS))]
        for name in ("white noise", "random walk", "daily wave", "routine bursts")
    }
    if len(sys.argv) > 1:
        streams["NAB"] = [ys for ys, _ in nab(Path(sys.argv[1])).values()]
    ratios = [_print_row(name, some) for name, some in streams.items()]
    return int(min(ratios) < TARGET)


if __name__ == "__main__":
    sys.exit(main())
