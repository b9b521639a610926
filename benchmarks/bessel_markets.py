"""Scores the default `BesselVolatility` on markets: python -m benchmarks.bessel_markets [FOLDER]

The peer is GJR-GARCH with Student-t noise, fitted afresh at intervals. Within the day it is given
each return over the mean size of the earlier ones at that time. The folder holds *_daily.csv, with
a column of closes for each asset, and intraday/*.csv. Without it, a simulated market is scored.
"""

import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from arch import arch_model
from arch.univariate import StudentsT

import streamfilt as sf

DAILY, INTRADAY = (1000, 500, 1000), (3000, 2000, 4000)
"""The first return that is scored, the returns between the peer's fits, and those in each fit."""


def trading_days(days: int, seed: int = 0) -> pd.Series:
    """Quarter-hour bars in New York, timed in UTC, from 8 January 2024. The first hour is three
    times as volatile as the rest, and the night eight times."""
    dates = pd.bdate_range("2024-01-08 09:30", periods=days, normalize=False)
    bars = np.tile(np.arange(26), days)
    local = dates.repeat(26) + pd.to_timedelta(15 * bars, "min")
    sizes = np.select([bars == 0, bars <= 4], [8.0, 3.0], 1.0) * 1e-3
    returns = sizes * np.random.default_rng(seed).normal(size=len(bars))
    times = local.tz_localize("America/New_York").tz_convert("UTC")
    return pd.Series(100 * np.exp(returns.cumsum()), times)


def gjr(returns: np.ndarray, first: int, every: int, window: int) -> np.ndarray:
    densities = []
    for at in range(first, len(returns), every):
        past = returns[max(at - window, 0) : at]
        unit, coming = past.std(), returns[at : at + every]
        with warnings.catch_warnings(action="ignore"):
            found = (
                arch_model(past / unit, o=1, dist="t").fit(disp="off", show_warning=False).params
            )
            whole = arch_model(np.append(past, coming) / unit, o=1, dist="t").fix(found)
        variances = (unit * whole.conditional_volatility[len(past) :]) ** 2
        errors = coming - unit * found["mu"]
        densities.append(StudentsT().loglikelihood([found["nu"]], errors, variances, True))
    return np.concatenate(densities)


def usual_sizes(prices: pd.Series) -> np.ndarray:
    sizes = np.log(prices).diff().abs()[1:]
    opens = np.diff(prices.index.values) > np.timedelta64(6, "h")
    slots = np.where(opens, -1, sizes.index.hour * 60 + sizes.index.minute)
    by_slot = sizes.groupby(slots).transform(lambda each: each.expanding().mean().shift())
    return (by_slot / sizes.expanding().mean().shift()).fillna(1).clip(0.1).to_numpy()


def score(prices: pd.Series, schedule: tuple[int, int, int]) -> tuple[float, float, float]:
    """Our lead in mean log density, the share of returns beyond the 1% value at risk, and their
    mean loss over the expected shortfall. Zeros, which any density can game, earn no lead."""
    returns, first = np.diff(np.log(prices.to_numpy())), schedule[0]
    sizes = usual_sizes(prices) if schedule == INTRADAY else np.ones(len(returns))
    peer = gjr(returns / sizes, *schedule) - np.log(sizes[first:])
    steps, losses = sf.BesselVolatility().update_many(prices), -returns[first:]
    breached = losses > steps["value_at_risk"][first:-1]
    return (
        (steps["log_pred"][first + 1 :] - peer)[losses != 0].mean(),
        breached.mean(),
        (losses / steps["expected_shortfall"][first:-1])[breached].mean(),
    )


def markets(folder: Path) -> Iterator[tuple[str, list[pd.Series], tuple[int, int, int]]]:
    for path in sorted(folder.glob("*_daily.csv")):
        table = pd.read_csv(path, index_col=0, parse_dates=True)
        yield path.stem, [prices.dropna() for _, prices in table.items()], DAILY
    for path in sorted(folder.glob("intraday/*.csv")):
        yield path.stem, [pd.read_csv(path, index_col=0, parse_dates=True)["close"]], INTRADAY


def pegs_followed(count: int = 200) -> float:
    """The share with an alarm, and a volatility of the new size, 4 steps after the break."""
    followed = 0
    for rng in map(np.random.default_rng, range(count)):
        returns = np.r_[rng.normal(0, 0.0004, 600), -0.15, rng.normal(0, 0.01, 4)]
        steps = sf.BesselVolatility().update_many(np.exp(returns.cumsum()))
        followed += 0.005 < steps["volatility"][-1] < 0.05 and steps["change"][600:].max() >= 0
    return followed / count


def main() -> int:
    cases = [("simulated quarter hours", [trading_days(250)], INTRADAY)]
    cases += markets(Path(sys.argv[1])) if len(sys.argv) > 1 else []
    print("| Market | Lead over GJR-GARCH-t | Beyond the 1% value at risk | Loss over shortfall |")
    print("|---|---|---|---|")
    leads = []
    for name, assets, schedule in cases:
        lead, breached, loss = np.mean([score(prices, schedule) for prices in assets], axis=0)
        print(f"| {name} | {lead:+.4f} | {breached:.2%} | {loss:.2f} |")
        leads.append(lead)
    print(f"broken pegs followed within 4 steps: {pegs_followed():.0%}")
    return int(min(leads) < 0)


if __name__ == "__main__":
    sys.exit(main())
