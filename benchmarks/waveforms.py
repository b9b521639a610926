"""Scores and times the autoregressive family: python -m benchmarks.waveforms [TSSB FOLDER]

The folder holds changes.json and a text file for each series. Speed is taken on the first six.
claspy's streaming ClaSS is timed if it is installed, with its window set from 1,000 values.
"""

import sys
import time
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from scipy.signal import lfilter, sawtooth, square

import streamfilt as sf

from .accuracy import alarms
from .scores import covering, located_f1
from .series import tssb

TARGETS = {"covering": 0.70, "F1": 0.65, "speed": 10}
SEGMENT = 500
SEEDS = 20
TIMED_SERIES = 6

Signal = Callable[[np.random.Generator, int], np.ndarray]


def process(*coefficients: float, noise: float = 1.0, level: float = 0.0) -> Signal:
    poles = [1.0, *(-each for each in coefficients)]
    return lambda rng, n: level + lfilter([noise], poles, rng.normal(size=n + 200))[200:]


def wave(shape: Callable[[np.ndarray], np.ndarray], period: float, noise: float = 0.1) -> Signal:
    def signal(rng: np.random.Generator, n: int) -> np.ndarray:
        return shape(2 * np.pi * (np.arange(n) / period + rng.random())) + rng.normal(0, noise, n)

    return signal


STEADY = {
    "white noise": process(),
    "Student-t noise": lambda rng, n: rng.standard_t(3, n),
    "AR(1), 0.9": process(0.9),
    "AR(2), resonant": process(1.6, -0.9),
    "sine": wave(np.sin, 37.3),
    "clean sine": wave(np.sin, 37.3, 0.001),
    "square": wave(square, 50.3),
    "sawtooth": wave(sawtooth, 81.7),
}
CHANGES = {
    "AR(1), 0.8 to -0.5": (process(0.8), process(-0.5)),
    "white noise to AR(1) of equal variance": (process(), process(0.6, noise=0.8)),
    "period 30 to 20": (wave(np.sin, 30), wave(np.sin, 20)),
    "sine to square": (wave(np.sin, 30), wave(square, 30)),
    "rising to falling sawtooth": (wave(sawtooth, 30), wave(lambda x: sawtooth(x, 0), 30)),
    "noise tripled": (process(), process(noise=3)),
    "level up 5 sigma": (process(), process(level=5)),
}


def false_alarms(name: str, seeds: int = SEEDS, points: int = 5000) -> int:
    series = (STEADY[name](np.random.default_rng(seed), points) for seed in range(seeds))
    return sum(len(alarms(ys, family="autoregressive")[0]) for ys in series)


def detections(name: str, seeds: int = SEEDS) -> tuple[list[int], int]:
    """The delays of alarms placed within 25 of the change, and how many others there were."""
    delays, others = [], 0
    for seed in range(seeds):
        rng = np.random.default_rng(seed)
        ys = np.concatenate([signal(rng, SEGMENT) for signal in CHANGES[name]])
        found = list(zip(*alarms(ys, family="autoregressive"), strict=True))
        near = [raised - SEGMENT for at, raised in found if abs(at - SEGMENT) <= 25][:1]
        delays, others = delays + near, others + len(found) - len(near)
    return delays, others


def tssb_scores(folder: Path) -> dict[str, float]:
    """As its authors score it: index 0 is a change, and the margin is 1% of the length."""
    scores = []
    for ys, truth in tssb(folder).values():
        found = alarms(ys, family="autoregressive")[0]
        f1 = located_f1([0, *truth], [0, *found], len(ys) // 100)
        scores.append((covering([truth], found, len(ys)), f1))
    return dict(zip(("covering", "F1"), np.mean(scores, axis=0).tolist(), strict=True))


def _ours(ys: np.ndarray) -> None:
    update = sf.Changepoint(family="autoregressive").update
    for y in ys.tolist():
        update(y)


def _class(ys: np.ndarray) -> None:
    from claspy.streaming.segmentation import StreamingClaSPSegmentation

    peer = StreamingClaSPSegmentation(n_timepoints=min(len(ys), 10_000), n_warmup=1000)
    for y in ys.tolist():
        peer.update(y)


def _microseconds(run: Callable[[np.ndarray], None], series: list[np.ndarray]) -> float:
    run(series[0])  # both compile on first use
    began = time.process_time()
    for ys in series:
        run(ys)
    return 1e6 * (time.process_time() - began) / sum(map(len, series))


def main() -> int:
    print("| Steady signal | False alarms in 100,000 values |\n|---|---|")
    for name in STEADY:
        print(f"| {name} | {false_alarms(name)} |")
    print(f"\n| Change | Found, of {SEEDS} | Median delay | Other alarms |\n|---|---|---|---|")
    for name in CHANGES:
        delays, others = detections(name)
        print(f"| {name} | {len(delays)} | {np.median(delays or [np.nan]):.0f} | {others} |")

    results, rng = {}, np.random.default_rng(0)
    timed = [np.concatenate([signal(rng, 1500) for signal in CHANGES["sine to square"]])]
    if len(sys.argv) > 1:
        results = tssb_scores(Path(sys.argv[1]))
        print(f"\nTSSB: covering {results['covering']:.3f}, F1 {results['F1']:.3f}")
        timed = [ys for ys, _ in tssb(Path(sys.argv[1])).values()][:TIMED_SERIES]
    print(f"\nOne value at a time: {(ours := _microseconds(_ours, timed)):.1f} µs of CPU")
    if find_spec("claspy") is None:
        print("claspy is not installed, so ClaSS was not timed")
    else:
        results["speed"] = (peer := _microseconds(_class, timed)) / ours
        print(f"ClaSS: {peer:.0f} µs, which is {results['speed']:.0f} times as long")
    return int(any(figure < TARGETS[name] for name, figure in results.items()))


if __name__ == "__main__":
    sys.exit(main())
