"""Scores Changepoint on simulated series: python -m benchmarks.accuracy"""

from typing import Any

import numpy as np
from river.drift import ADWIN

import streamfilt as sf

from .scores import detection, located_f1
from .series import shifting_mean, small_shifts
from .shapes import CHANGING, STEADY, Changing, Steady, with_a_change

SEEDS = range(20)
WINDOW = 100
STEADY_POINTS = 10_000
SENSITIVITIES = ("low", "normal", "high")
COMPARED = ("log_pred", "mean", "smoothed mean", "p_recent")


def alarms(ys: np.ndarray, **settings: Any) -> tuple[list[int], list[int]]:
    """Where the filter places its alarms, and when it raises them."""
    change = sf.Changepoint(**settings).update_many(ys)["change"]
    return change[change >= 0].tolist(), np.flatnonzero(change >= 0).tolist()


def river_alarms(detector: Any, ys: np.ndarray) -> list[int]:
    raised = []
    for t, y in enumerate(ys.tolist()):
        detector.update(y)
        if detector.drift_detected:
            raised.append(t)
    return raised


def adwin_alarms(ys: np.ndarray) -> list[int]:
    return river_alarms(ADWIN(), ys)


def false_alarms(kind: Steady, seeds: range, **settings: Any) -> float:
    """In 10,000 points, once the time for learning is over."""
    count = 0
    for seed in seeds:
        ys = kind.make(np.random.default_rng(seed), STEADY_POINTS)
        count += sum(t >= kind.learning for t in alarms(ys, **kind.settings, **settings)[1])
    return 1e4 * count / (len(seeds) * (STEADY_POINTS - kind.learning))


def share_found(kind: Changing, seeds: range, **settings: Any) -> float:
    found, reach = 0, max(kind.within // 2, 2)
    for seed in seeds:
        ys, at = with_a_change(kind, np.random.default_rng(seed))
        pairs = zip(*alarms(ys, **kind.settings, **settings), strict=True)
        found += any(raised >= at and abs(began - at) <= reach for began, raised in pairs)
    return found / len(seeds)


def mean_delay(shift: float, seeds: range, **settings: Any) -> float:
    """How many shifted values of white noise an alarm takes, after 1,000 steady ones."""
    delays, limit = [], round(400 / shift**2)
    for seed in seeds:
        ys = np.random.default_rng(seed).normal(np.repeat([0, shift], [1000, limit]))
        raised = [t - 999 for t in alarms(ys, **settings)[1] if t >= 1000]
        delays.append(min(raised, default=limit))
    return float(np.mean(delays))


def bound_errors(reduce: str, components: int, seeds: range) -> dict[str, float]:
    """The mean absolute difference of some outputs from the exact filter's."""
    prior = {"mean": 0.0, "strength": 1.0, "shape": 3.0, "rate": 3.0}

    def outputs(ys: np.ndarray, components: int) -> np.ndarray:
        model = sf.Changepoint(
            family="normal", prior=prior, outlier_rate=0.0, reduce=reduce, components=components
        )
        columns = {"smoothed mean": model.smooth(ys)["mean"], **model.update_many(ys)}
        return np.array([columns[name] for name in COMPARED])

    gaps = [outputs(ys, components) - outputs(ys, len(ys)) for ys in map(small_shifts, seeds)]
    return dict(zip(COMPARED, np.abs(gaps).mean(axis=(0, 2)).tolist(), strict=True))


def _print_shifts() -> None:
    print("\n| Shifts | F1 | Worst seed | Median delay |\n|---|---|---|---|")
    data = [shifting_mean(seed) for seed in SEEDS]
    for name, detect in (("streamfilt", lambda ys: alarms(ys)[1]), ("ADWIN", adwin_alarms)):
        f1s, delays = zip(*(detection(at, detect(ys), WINDOW) for ys, at in data), strict=True)
        delay = np.median(np.concatenate(delays))
        print(f"| {name} | {np.mean(f1s):.3f} | {min(f1s):.3f} | {delay:g} |")
    for margin in (5, 20):
        f1 = np.mean([located_f1(at, alarms(ys)[0], margin) for ys, at in data])
        print(f"F1 of the reported place, within {margin}: {f1:.3f}")


def _print_by_sensitivity(title: str, cases: dict[str, Any], score: Any, seeds: range) -> None:
    print(f"\n| {title} | {' | '.join(SENSITIVITIES)} |\n|---|---|---|---|")
    for name, case in cases.items():
        cells = (f"{score(case, seeds, sensitivity=level):.2f}" for level in SENSITIVITIES)
        print(f"| {name} | {' | '.join(cells)} |")


def _print_sizes() -> None:
    print("\n| Bytes of a filter | In memory | In a snapshot |\n|---|---|---|")
    for name in (
        "White noise",
        "Random walk",
        "Daily cycle, 4% noise",
        "Weekends, every five minutes",
    ):
        model, sizes = sf.Changepoint(), []
        for part in np.split(STEADY[name].make(np.random.default_rng(0), 200_000), 200):
            model.update_many(part)
            sizes.append((model._state.nbytes, len(model.snapshot())))
        cells = (
            f"{np.mean(each):,.0f}, at most {max(each):,}" for each in zip(*sizes, strict=True)
        )
        print(f"| {name} | {' | '.join(cells)} |")


def main() -> None:
    _print_shifts()
    _print_by_sensitivity("False alarms in 10,000", STEADY, false_alarms, SEEDS)
    _print_by_sensitivity("Share found", CHANGING, share_found, range(100))
    shifts = {f"A shift of {shift:g}": shift for shift in (0.5, 1, 2, 5)}
    _print_by_sensitivity("Mean delay", shifts, mean_delay, range(200))
    _print_sizes()
    print(f"\n| Error in | {' | '.join(COMPARED)} |\n|---|---|---|---|---|")
    for rule, components in (("top", 10), ("merge", 10), ("top", 50), ("merge", 32)):
        errors = (f"{error:.4f}" for error in bound_errors(rule, components, SEEDS).values())
        print(f"| {rule}, {components} | {' | '.join(errors)} |")


if __name__ == "__main__":
    main()
