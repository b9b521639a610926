"""Scores the cointegration filter and test: python -m benchmarks.cointegration_accuracy [FOLDER]

The folder holds brent_wti_daily.csv and greece_germany_10y_monthly.csv, to score those too,
and may lie beside a folder markets/linked of pairs of prices.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from statsmodels.tsa.stattools import coint

import streamfilt as sf
from streamfilt.fitting import cointegration_test

from .cointegration_pairs import (
    WALKS,
    WINDOWS,
    auc,
    engle_granger,
    ideal,
    intermittent,
    log_prices,
    rolling_engle_granger,
    rolling_verdicts,
    unrelated,
    with_refits,
)

SEEDS = range(200)
SAMPLES = 1000
VARIATIONS = {
    "as it is": {},
    "a tenth of the noise": {"noise": 0.05},
    "ten times the noise": {"noise": 5.0},
    "slope -0.2, intercept 1000": {"slopes": (-0.2,), "intercept": 1000.0},
    "prices times 1e-5": {"scale": 1e-5},
    "a basket of four": {"slopes": (1.0, -0.5, 2.0)},
    "Student-t(4) noise": {"tail_dof": 4},
    "noise that changes with the regime": {"noise_range": 2.0},
    "back to the old level": {"settles": False},
    "y lags x": {"lag": 0.3},
    "regimes of 150 to 350": {"even": True},
}
UNRELATED = {"plain": {}, "drift": {"drift": 0.3}, "volatility jumps": {"jumps": 3.0}}


def tied_pairs() -> bool:
    """AUCs pool all seeds' steps from the 250th, where every rolling test has a full window."""
    met, skip = True, max(WINDOWS)
    for name, options in VARIATIONS.items():
        drawn = [intermittent(seed, **options) for seed in SEEDS[: 40 if options else None]]
        truth = np.concatenate([tied[skip:] for _, tied in drawn])
        columns = [sf.IntermittentCointegration().update_many(legs) for legs, _ in drawn]
        ours = auc(truth, np.concatenate([one["p_cointegrated"][skip:] for one in columns]))
        peer = max(
            auc(truth, np.concatenate([rolling_engle_granger(legs, size) for legs, _ in drawn]))
            for size in WINDOWS
        )
        print(f"AUC, {name}: {ours:.3f}; best rolling Engle-Granger {peer:.3f}")
        if not options:
            best = [ideal(legs @ [1, -1.5] - 5, 0.5)[skip:] for legs, _ in drawn]
            print(f"  the most that any filter could reach: {auc(truth, np.concatenate(best)):.3f}")
        met &= ours >= peer + 0.02 and (bool(options) or ours >= 0.88)
    return met


def _shares(pairs: list[np.ndarray]) -> np.ndarray:
    """Of the steps from the 250th, those that we and the rolling test call tied."""
    ours = [sf.IntermittentCointegration().update_many(legs)["tied"][250:].mean() for legs in pairs]
    return np.mean([ours, [rolling_verdicts(legs).mean() for legs in pairs]], axis=1)


def verdicts() -> bool:
    met, ties = True, {f"half-life {h}": {"half_life": h} for h in (3, 7, 15, 40)}
    twins = {f"{name}, a tenth of the noise": WALKS[name] | {"noise": 0.05} for name in WALKS}
    for name, options in (ties | WALKS | twins).items():
        ours, peer = _shares([log_prices(seed, **options) for seed in SEEDS[:100]])
        print(f"called tied, {name}: {ours:.1%}; rolling Engle-Granger {peer:.1%}")
        met &= ours >= min(peer, 0.95) if name in ties else ours <= 0.05 or name in twins
    return met


def breaks() -> bool:
    quick, waits, relearnt = [], [], []
    for seed in SEEDS[:100]:
        legs, make = log_prices(seed, half_life=3), sf.IntermittentCointegration
        after = np.arange(len(legs)) >= 900
        jumped = make().update_many(legs + np.outer(after, [0.3, 0]))["change"]
        quick.append(900 in jumped[900:906])
        slopes = make().update_many(legs + np.outer(after * (legs[:, 1] - legs[899, 1]), [0.5, 0]))
        errors = np.abs(slopes["slope"] - make().update_many(legs)["slope"] - 0.5)[900:]
        relearnt.append(np.argmax(np.append(errors < 0.1, True)))
        legs = log_prices(seed, half_life=3, until=900)
        both = make().update_many(legs)["tied"][900:], rolling_verdicts(legs)[650:]
        waits.append([np.argmin(np.append(tied, False)) for tied in both])
    ours, peer = np.median(waits, axis=0)
    print(f"a jump raises an alarm within 5 steps: {np.mean(quick):.0%}")
    print(f"median steps to see a tie become a walk: {ours:.0f}; rolling Engle-Granger {peer:.0f}")
    print(f"median steps to learn a rise of 0.5 in the slope to 0.1: {np.median(relearnt):.0f}")
    return bool(np.mean(quick) >= 0.9 and ours <= peer and np.median(relearnt) <= 300)


def fixed_samples() -> bool:
    met, cases = True, {f"half-life {h}": (n, {"half_life": h}) for h, n in ((7, 250), (20, 1000))}
    for name, (steps, options) in (cases | {name: (500, WALKS[name]) for name in WALKS}).items():
        samples = [log_prices(seed, steps, **options).T for seed in range(400)]
        ours = np.mean([cointegration_test(*one).p_cointegrated > 0.95 for one in samples])
        peer = np.mean([coint(*one, maxlag=3)[1] < 0.05 for one in samples])
        print(f"found tied, {name}, {steps} points: {ours:.1%}; Engle-Granger {peer:.1%}")
        met &= ours >= peer - 0.05 if name in cases else ours <= 0.07
    return met


def unrelated_walks() -> bool:
    worst = 0.0
    for name, options in UNRELATED.items():
        walks, make = [unrelated(seed, **options) for seed in SEEDS], sf.IntermittentCointegration
        longer = [unrelated(seed, steps=6000, **options) for seed in SEEDS[:20]]
        runs = {
            "no refits": [make().update_many(legs) for legs in walks],
            "refits every 250": [with_refits(make(), legs, 250, 500) for legs in walks[:30]],
            "every 2,000": [with_refits(make(), legs, 2000, 1000) for legs in longer],
        }
        shares = {how: np.mean([c["p_cointegrated"] > 0.5 for c in runs[how]]) for how in runs}
        alarms = np.mean([(c["change"] >= 0).sum() for c in runs["no refits"]])
        listed = ", ".join(f"{how} {share:.1%}" for how, share in shares.items())
        print(f"unrelated walks called tied, {name}: {listed}; {alarms:.2f} alarms a series")
        worst = max(worst, *shares.values())
    return worst <= 0.05


def _samples(steps: int, phis: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Rows of both tests' scores, then both errors in the slope."""
    rows = []
    for phi in phis:
        x, noise = rng.normal(size=steps).cumsum(), rng.normal(size=steps)
        noise[0] /= np.sqrt(1 - phi**2) or 1.0
        y = 1 + 2 * x + lfilter([1], [1, -phi], noise)
        ours = cointegration_test(y, x, method="published")
        peer = -engle_granger(np.array([[y, x]]))[0]
        rows.append([ours.log_bayes_factor, peer, ours.slope - 2, np.polyfit(x, y, 1)[0] - 2])
    return np.array(rows).T


def published_test() -> None:
    rng, sizes = np.random.default_rng(0), np.array([0.01, 0.05, 0.1, 0.2, 0.5])
    print(f"ROC: the share of tied pairs found at false-positive rates of {sizes.tolist()}")
    for steps in (50, 500):
        loose = _samples(steps, np.ones(SAMPLES), rng)
        print(f"{steps} points: {(loose[0] > 0).mean():.1%} of loose pairs have a factor above 1")
        for least in (-1.0, 1 - 25 / steps):
            tied = _samples(steps, rng.uniform(least, 1, SAMPLES), rng)
            for row, name in enumerate(("Bayesian", "Engle-Granger")):
                area = auc(np.arange(2 * SAMPLES) < SAMPLES, np.append(tied[row], loose[row]))
                found = (tied[row][:, None] > np.quantile(loose[row], 1 - sizes)).mean(axis=0)
                error = np.sqrt(np.mean(tied[2 + row] ** 2))
                print(
                    f"  phi from {least:g} to 1, {name}: AUC {area:.3f}, "
                    f"ROC {found.round(3).tolist()}, RMS error in the slope {error:.4f}"
                )


def real_pairs(folder: Path) -> None:
    if linked := sorted(folder.parent.glob("markets/linked/*.csv")):
        ours, peer = _shares([np.log(pd.read_csv(f, index_col=0).dropna().values) for f in linked])
        print(f"called tied, {len(linked)} linked pairs: {ours:.1%}; rolling test {peer:.1%}")
    for file, spans in {
        "brent_wti_daily.csv": [(2002, 2010), (2011, 2013)],
        "greece_germany_10y_monthly.csv": [(2009, 2011)],
    }.items():
        table = np.loadtxt(folder / file, str, delimiter=",", skiprows=1)
        years, legs = table[:, 0].astype("U4").astype(int), table[:, 1:].astype(float)
        for every, window in ((len(legs), 0), (250, 500), (2000, 1000)):
            p = with_refits(sf.IntermittentCointegration(), legs, every, window)["p_cointegrated"]
            shares = (
                f"{a}-{b} {(p[(years >= a) & (years <= b)] > 0.5).mean():.0%}" for a, b in spans
            )
            how = f"refits every {every}" if window else "no refits"
            print(f"{file}, {how}: tied in {', '.join(shares)}")


def main() -> int:
    met = tied_pairs() & verdicts() & breaks() & fixed_samples() & unrelated_walks()
    published_test()
    if len(sys.argv) > 1:
        real_pairs(Path(sys.argv[1]))
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
