"""The series that benchmarks and tests share."""

import json
from pathlib import Path

import numpy as np

INCOMPLETE_OR_VECTOR = ("run_log", "uk_coal_employ")


def shifting_mean(seed: int, points: int = 20_000, every: int = 400) -> tuple[np.ndarray, range]:
    """Unit white noise whose mean shifts by 1 to 3 sigma, and where it does."""
    rng = np.random.default_rng(seed)
    segments = points // every
    shifts = rng.uniform(1, 3, segments) * rng.choice([-1, 1], segments)
    ys = np.repeat(np.cumsum(shifts), every) + rng.normal(size=points)
    return ys, range(every, points, every)


def small_shifts(seed: int, points: int = 1500, every: int = 150) -> np.ndarray:
    """Noise whose mean and spread both shift a little, so that many starts stay plausible."""
    rng = np.random.default_rng(seed)
    means, spreads = rng.normal(0, 0.7, points // every), rng.lognormal(0, 0.3, points // every)
    return rng.normal(np.repeat(means, every), np.repeat(spreads, every))


def autoregressive(rng: np.random.Generator, phi: float, points: int) -> np.ndarray:
    ys = rng.normal(size=points)
    for t in range(1, points):
        ys[t] += phi * ys[t - 1]
    return ys


def turing(folder: Path) -> dict[str, tuple[np.ndarray, list[list[int]]]]:
    """The complete univariate Turing series in a folder, each with its annotators' changes."""
    labels = json.loads((folder / "annotations.json").read_text())
    found = {}
    for name in sorted(set(labels) - set(INCOMPLETE_OR_VECTOR)):
        raw = json.loads((folder / f"{name}.json").read_text())["series"][0]["raw"]
        found[name] = np.array(raw, dtype=float), list(labels[name].values())
    return found


def nab(folder: Path) -> dict[str, tuple[np.ndarray, list[tuple[int, int]]]]:
    """The NAB series in a folder, each with the first and last index of its labelled windows."""
    found = {}
    for name, windows in json.loads((folder / "windows.json").read_text()).items():
        cells = np.loadtxt(folder / name, str, delimiter=",", skiprows=1)
        times, ends = cells[:, 0].astype("M8[us]"), np.array(windows, "M8[us]").reshape(-1, 2)
        places = (times[:, None, None] == ends).argmax(axis=0)
        found[name] = cells[:, 1].astype(float), [(a, b) for a, b in places.tolist()]
    return found


def tssb(folder: Path) -> dict[str, tuple[np.ndarray, list[int]]]:
    """The Time Series Segmentation Benchmark's series in a folder, each with its changes."""
    changes = json.loads((folder / "changes.json").read_text())
    return {name: (np.loadtxt(folder / f"{name}.txt"), at) for name, at in changes.items()}
