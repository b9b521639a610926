"""Print a pair's verdict, hedge ratio, half-life and z-score, as each was known on the day.

    python examples/pairs_signal.py [PRICES.csv]

The file has a header, and rows of a date and two prices. A price may be empty. With no file, the
prices are simulated: they are tied, with a hedge ratio of 1.2 and a half-life of 5 days, until the
first falls by a quarter on 2023-06-01.
"""

import csv
import math
import sys
from collections.abc import Iterator
from datetime import date, timedelta

import numpy as np

import streamfilt as sf
from streamfilt.filters.cointegration import CointegrationStep

Row = tuple[str, float, float]


def simulated() -> Iterator[Row]:
    rng, log_x, spread = np.random.default_rng(0), 4.0, 0.0
    for day in (date(2021, 1, 1) + timedelta(days) for days in range(900)):
        log_x += rng.normal(0, 0.015)
        spread = 0.5 ** (1 / 5) * spread + rng.normal(0, 0.005)
        fall = 0.75 if day >= date(2023, 6, 1) else 1.0
        yield str(day), fall * math.exp(1.2 * log_x + spread), math.exp(log_x)


def read(path: str) -> Iterator[Row]:
    with open(path, newline="", encoding="utf-8-sig") as file:
        for day, y, x in list(filter(None, csv.reader(file)))[1:]:
            yield day, float(y or "nan"), float(x or "nan")


def report(day: str, step: CointegrationStep) -> None:
    verdict = ("tied" if step.tied else "loose") if step.decided else "undecided"
    reversion = f"  half-life {step.half_life:5.1f}  z {step.zscore:+.1f}" if step.tied else ""
    print(f"{day}  {verdict:<9}  hedge ratio {step.slope:.2f}{reversion}")


if __name__ == "__main__":
    rows = list(read(sys.argv[1]) if len(sys.argv) > 1 else simulated())
    pair = sf.IntermittentCointegration()
    for day, y, x in rows:
        step = pair.update((math.log(y), math.log(x)))  # it has seen no later price
        if step.change is not None or (len(rows) - 1 - step.index) % 60 == 0:
            report(day, step)
