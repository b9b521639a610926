"""The engine's rate, latency and memory on many keys: python -m benchmarks.engine_speed"""

import asyncio
import json
import multiprocessing
import os
import statistics
import tempfile
import time
from collections.abc import AsyncIterator, Sequence
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

import streamfilt as sf
from streamfilt.engine.core import Engine
from streamfilt_connectors import JsonLinesSink, JsonLinesSource

KEYS = 1000
LENGTH = 1100
"""A key's first refit takes over at this count."""

RATE = 10_000
OFF = {"smooth_every": 0, "refit_every": 0}
ALARMS = {"emit": ["change"]}


def prices(keys: int, length: int) -> np.ndarray:
    """A row for each time. Each key's level shifts by 3 sigma about every 400 observations."""
    rng = np.random.default_rng(0)
    shifts = rng.choice([-3, 0, 3], (length, keys), p=[1 / 800, 399 / 400, 1 / 800])
    return (100 + shifts.cumsum(axis=0) + rng.normal(size=(length, keys))).round(2)


def write_lines(path: Path, keys: int = KEYS, length: int = LENGTH) -> int:
    rows = (
        {"symbol": f"K{n % keys}", "price": price, "time": 1_700_000_000_000 + n}
        for n, price in enumerate(prices(keys, length).ravel().tolist())
    )
    path.write_bytes(msgspec.json.Encoder().encode_lines(rows))
    return keys * length


def bare(path: Path, decode: Any) -> float:
    began = time.perf_counter()
    with path.open("rb" if decode is not json.loads else "r") as file:
        for line in file:
            decode(line)
    return time.perf_counter() - began


def engine(path: Path, **options: Any) -> float:
    source = JsonLinesSource(path, key="symbol", value="price", time="time")
    began = time.perf_counter()
    asyncio.run(sf.Pipeline(source, sinks=[JsonLinesSink(os.devnull)], **options).run())
    return time.perf_counter() - began


def rates(folder: Path) -> None:
    write_lines(small := folder / "small.jsonl", 2)
    engine(small)
    count = write_lines(path := folder / "ticks.jsonl")
    runs = {
        "bare loop, json.loads": (3, lambda: bare(path, json.loads)),
        "bare loop, msgspec": (3, lambda: bare(path, msgspec.json.Decoder().decode)),
        "alarms only, no smoothing or refits": (3, lambda: engine(path, **ALARMS, **OFF)),
        "alarms only, the default schedule": (3, lambda: engine(path, **ALARMS)),
        "all events, no smoothing or refits": (1, lambda: engine(path, **OFF)),
        "all events, the default schedule": (1, lambda: engine(path)),
        "all but steps, the default schedule": (
            1,
            lambda: engine(path, emit=["change", "smoothed", "refit"]),
        ),
    }
    taken: dict[str, list[float]] = {name: [] for name in runs}
    for turn in range(3):
        for name, (rounds, run) in runs.items():
            taken[name] += [run()] if turn < rounds else []
    rate = {name: count / statistics.median(seconds) for name, seconds in taken.items()}
    print(f"| {KEYS:,} keys | Records a second | Of the json.loads loop |\n|---|---|---|")
    for name, each in rate.items():
        print(f"| {name} | {each:,.0f} | {each / rate['bare loop, json.loads']:.2f} |")
    for events in ("alarms only", "all events"):
        kept = rate[f"{events}, the default schedule"] / rate[f"{events}, no smoothing or refits"]
        print(f"{events}: the default schedule keeps {kept:.2f} of the rate (target 0.25)")


def _pinned(cores: slice, path: Path, options: dict[str, Any]) -> float:
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[cores])
    engine(path.with_name("small.jsonl"), **options)
    return engine(path, **options)


def cores(folder: Path) -> None:
    """A run held to one core, beside two cores used in two ways: the median of three turns.

    Two runs with half of the keys each stand for two members of a Kafka group. They share nothing,
    so they also show the most that this machine's second core can give.
    """
    cases = {
        "`Changepoint`, alarms only, no refits": (KEYS, LENGTH, ALARMS | OFF),
        "`Changepoint`, alarms only": (KEYS, LENGTH, ALARMS),
        "`Changepoint`, all events": (KEYS, 400, {}),
        "`HLDS`, alarms only": (500, LENGTH, {"filters": [sf.HLDS()], **ALARMS}),
        "`SwitchResetLDS`, alarms only": (
            200,
            LENGTH,
            {"filters": [sf.SwitchResetLDS()], **ALARMS},
        ),
        "`BesselVolatility`, alarms only": (
            KEYS,
            400,
            {"filters": [sf.BesselVolatility()], **ALARMS},
        ),
    }
    print("\n| Two cores over one (target 1.6) | Keys | One run | Two runs |\n|---|---|---|---|")
    whole, half = folder / "whole.jsonl", folder / "half.jsonl"
    for name, (keys, length, options) in cases.items():
        write_lines(whole, keys, length)
        write_lines(half, keys // 2, length)
        gains = []
        for _ in range(3):
            with multiprocessing.get_context("spawn").Pool(2, maxtasksperchild=1) as pool:
                one, two = (pool.apply(_pinned, (slice(n), whole, options)) for n in (1, 2))
                halves = [(slice(n, n + 1), half, options) for n in (0, 1)]
                gains.append((one / two, one / max(pool.starmap(_pinned, halves, 1))))
        together, apart = np.median(gains, axis=0)
        print(f"| {name} | {keys:,} | {together:.2f} | {apart:.2f} |", flush=True)


class _Timing:
    """A source that is paced from some record on, and the sink that times each `step`."""

    def __init__(self, keys: np.ndarray, unpaced: int) -> None:
        counts, table, self._records = np.zeros(KEYS, int), prices(KEYS, 2 * LENGTH), []
        for key in keys.tolist():
            self._records.append(sf.Record(float(table[counts[key], key]), f"K{key}"))
            counts[key] += 1
        self._unpaced, self._began, self.latencies, self.refits = unpaced, 0.0, [], 0

    async def __aiter__(self) -> AsyncIterator[sf.Batch]:
        for first in range(0, self._unpaced, 5000):
            yield sf.Batch(self._records[first : min(first + 5000, self._unpaced)])
        self._began, sent, paced = time.perf_counter(), 0, self._records[self._unpaced :]
        while sent < len(paced):
            await asyncio.sleep(self._began + sent / RATE - time.perf_counter())
            due = int((time.perf_counter() - self._began) * RATE) + 1
            yield sf.Batch(paced[sent:due])
            sent = max(due, sent)

    async def send(self, events: Sequence[dict[str, Any]]) -> None:
        if self._began:
            now, done = time.perf_counter() - self._began, len(self.latencies)
            types = [event["type"] for event in events]
            self.latencies += [now - (done + n) / RATE for n in range(types.count("step"))]
            self.refits += types.count("refit")

    async def aclose(self) -> None:
        pass


def latencies() -> None:
    """Latency runs from when a record was due to arrive, so a stall counts for all that it delays.

    Keys of all ages fall due evenly. Those that began together go from about their 920th
    observation to their 1,120th in the paced 20 seconds, with five times as many refits.
    """
    print(f"\n| {RATE:,} records a second | Refits | Median, ms | 99th percentile, ms |")
    print("|---|---|---|---|")
    count, rng = KEYS * 1120, np.random.default_rng(0)
    ages = np.repeat(np.arange(KEYS), np.arange(KEYS) + 100)
    orders = {
        "keys of all ages arrive at random": np.append(ages, rng.integers(KEYS, size=20 * RATE)),
        "keys of one age arrive at random": rng.integers(KEYS, size=count),
        "keys of one age arrive in turn": np.arange(count) % KEYS,
    }
    for name, keys in orders.items():
        timing = _Timing(keys, len(keys) - 20 * RATE)
        asyncio.run(sf.Pipeline(timing, sinks=[timing]).run())
        median, high = np.percentile(timing.latencies, [50, 99]) * 1000
        print(f"| {name} | {timing.refits:,} | {median:.1f} | {high:.1f} |")


def _resident() -> int:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")


def _bytes_a_key(keys: int, length: int, options: dict[str, Any]) -> tuple[float, float]:
    def feed(engine: Engine, keys: int) -> Engine:
        for t, row in enumerate(map(np.ndarray.tolist, prices(min(keys, KEYS), length))):
            for first in range(0, keys, len(row)):
                when = np.datetime64("2024-01-01T00:00:00.000") + t
                batch = [sf.Record(y + 0.0, f"K{first + k}", f"{when}Z") for k, y in enumerate(row)]
                for start in range(0, len(batch), 50):  # few events at a time, as a pipeline has
                    engine.process(batch[start : start + 50], [])
        return engine

    feed(Engine(**options), 30)
    before = _resident()
    engine = feed(Engine(**options), keys)
    held = _resident() - before
    return held / keys, len(engine.save()[1]["K0"] or b"")


def memory() -> None:
    print("\n| Keys | Observations of each | Settings | Bytes a key in memory | Stored |")
    print("|---|---|---|---|---|")
    settings = {"alarms only, no smoothing or refits": ALARMS | OFF, "the defaults": {}}
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for keys, length in ((10_000, 20), (100_000, 20), (KEYS, 990)):
            for name, options in settings.items():
                held, stored = pool.apply(_bytes_a_key, (keys, length, options))
                print(f"| {keys:,} | {length} | {name} | {held:,.0f} | {stored:,.0f} |")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        rates(Path(scratch))
        cores(Path(scratch))
    latencies()
    memory()
