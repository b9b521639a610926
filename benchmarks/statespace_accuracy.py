"""Scores HLDS: python -m benchmarks.statespace_accuracy [folder of portfolios and bee tracks]"""

import sys
from pathlib import Path

import numpy as np

import streamfilt as sf

from .scores import located_f1

SEEDS = range(20)


def peg(rng: np.random.Generator, band: float, jump: float) -> np.ndarray:
    """A daily rate to 4 decimals. It is held within a band, then jumps on day 1,000 and floats."""
    held = 1.2 + band * rng.normal(size=1000)
    loose = 1.2 * (1 - jump) * np.exp(0.007 * rng.normal(size=500).cumsum())
    return np.r_[held, loose].round(4)


def portfolio_precisions(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """The year and the smoothed precision of each day."""
    table = np.loadtxt(path, delimiter=",", skiprows=1, converters={0: lambda date: int(date[:4])})
    model = sf.HLDS(model=sf.models.drifting_ar(1), components=50)
    return table[:, 0].astype(int), model.smooth(table[:, 1:])["precision"]


def _print_pegs() -> None:
    print("| Band | Jump | Flagged within a day | Other alarms |\n|---|---|---|---|")
    for band, jump in ((0.0, 0.03), (1e-4, 0.0), (1e-4, 0.03), (1e-3, 0.03), (1e-3, 0.15)):
        changes = [
            sf.HLDS().update_many(peg(np.random.default_rng(s), band, jump))["change"]
            for s in SEEDS
        ]
        flagged = sum((change[1000:1002] >= 0).any() for change in changes)
        others = (np.sum(np.array(changes) >= 0) - flagged) / len(SEEDS)
        print(f"| {band:g} | {jump:.0%} | {flagged} of {len(SEEDS)} | {others:.1f} |")


def _print_portfolios(folder: Path) -> None:
    years, precisions = portfolio_precisions(folder / "industry30_daily.csv")
    lows = {
        year: precisions[years == year].min() / np.median(precisions) for year in np.unique(years)
    }
    print("\nEach year's least precision over the median:")
    print(", ".join(f"{year} {lows[year]:.2f}" for year in sorted(lows, key=lows.get)[:14]))


def _print_bees(folder: Path) -> None:
    tracks = [
        np.loadtxt(path, delimiter=",", skiprows=1) for path in sorted(folder.glob("beedance*.csv"))
    ]
    print("\n| F1 within 10 | Each track | Mean |\n|---|---|---|")
    makers = {
        "HLDS()": sf.HLDS,
        "Changepoint()": sf.Changepoint,
        "Changepoint(family='normal')": lambda: sf.Changepoint(family="normal"),
    }
    for name, make in makers.items():
        for fitted in (False, True):
            scores = []
            for track in tracks:
                model = make().fit(track[:, :3]) if fitted else make()
                change = model.update_many(track[:, :3])["change"]
                scores.append(located_f1(np.flatnonzero(track[:, 3]), change[change >= 0], 10))
            each = ", ".join(f"{score:.2f}" for score in scores)
            print(f"| {name}{', fitted' * fitted} | {each} | {np.mean(scores):.2f} |")


if __name__ == "__main__":
    _print_pegs()
    if len(sys.argv) > 1:
        _print_portfolios(Path(sys.argv[1]))
        _print_bees(Path(sys.argv[1]))
