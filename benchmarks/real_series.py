"""Scores Changepoint, Anomaly and river on labelled series: python -m benchmarks.real_series DATA

river's detectors have thresholds in the data's units, so they get each series standardised by its
first 15%. They do not say where a change began, so their alarms stand for its place.
"""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from river.drift import ADWIN, PageHinkley

from .accuracy import alarms, river_alarms
from .anomaly_accuracy import raised as anomalies
from .scores import covering, nab_points, nab_probation, turing_f1
from .series import nab, turing

Detect = Callable[[np.ndarray], tuple[list[int], list[int]]]
"""Where a detector places its alarms, and when it raises them."""


def _standardised(detector: Callable[[], Any]) -> Detect:
    def detect(ys: np.ndarray) -> tuple[list[int], list[int]]:
        first = ys[: max(len(ys) * 15 // 100, 5)]
        raised = river_alarms(detector(), (ys - first.mean()) / (first.std() or 1.0))
        return raised, raised

    return detect


DETECTORS: dict[str, Detect] = {
    "streamfilt": alarms,
    "streamfilt, low sensitivity": lambda ys: alarms(ys, sensitivity="low"),
    "streamfilt, high sensitivity": lambda ys: alarms(ys, sensitivity="high"),
    "river's ADWIN": _standardised(ADWIN),
    "river's Page-Hinkley": _standardised(PageHinkley),
}


def anomaly(sensitivity: str = "normal", skipped: int = 0) -> Detect:
    """Skipping a series' first points moves the steps at which the filter sets its limits."""

    def detect(ys: np.ndarray) -> tuple[list[int], list[int]]:
        raised = (anomalies(ys[skipped:], sensitivity=sensitivity) + skipped).tolist()
        return raised, raised

    return detect


ANOMALY_DETECTORS: dict[str, Detect] = {
    "Anomaly": anomaly(),
    "Anomaly, low sensitivity": anomaly("low"),
    "Anomaly, high sensitivity": anomaly("high"),
    **{f"Anomaly, from point {first}": anomaly(skipped=first) for first in (16, 32, 48)},
}


def turing_scores(folder: Path, detect: Detect = alarms, backwards: bool = False) -> np.ndarray:
    """F1 and covering, in a row for each series."""
    scores = []
    for ys, labels in turing(folder).values():
        if backwards:
            ys, labels = ys[::-1], [[len(ys) - at for at in changes] for changes in labels]
        found = detect(ys)[0]
        scores.append((turing_f1(labels, found), covering(labels, found, len(ys))))
    return np.array(scores)


def nab_scores(folder: Path, detect: Detect = alarms) -> tuple[float, float]:
    """The score, from 0 for silence to 100, and the alarms outside windows in 10,000 points."""
    series = nab(folder).values()
    points, outside = np.sum([nab_points(w, detect(ys)[1], len(ys)) for ys, w in series], axis=0)
    windows = sum(len(w) for _, w in series)
    scored = sum(len(ys) - nab_probation(len(ys)) for ys, _ in series)
    return 50 * (points + windows) / windows, 1e4 * outside / scored


def main() -> None:
    if len(sys.argv) < 2:
        print("it needs a folder with tcpd/ and nab/")
        return
    data = Path(sys.argv[1])
    print("| | Turing F1 | Covering | F1, backwards | Covering | NAB score | Outside |")
    print("|---" * 7 + "|")
    for name, detect in DETECTORS.items():
        both = (turing_scores(data / "tcpd", detect, back).mean(axis=0) for back in (False, True))
        cells = [f"{score:.3f}" for scores in both for score in scores]
        cells += [f"{score:.1f}" for score in nab_scores(data / "nab", detect)]
        print(f"| {name} | {' | '.join(cells)} |")
    print("\n| | NAB score | Outside |\n|---|---|---|")
    for name, detect in ANOMALY_DETECTORS.items():
        print("| {} | {:.1f} | {:.1f} |".format(name, *nab_scores(data / "nab", detect)))


if __name__ == "__main__":
    main()
