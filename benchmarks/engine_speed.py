"""The engine's rate, latency and memory on many keys: python -m benchmarks.engine_speed"""

import asyncio
import json
import multiprocessing
import os
import tempfile
import time
from collections.abc import AsyncIterator, Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

import streamfilt as sf
from streamfilt.engine.core import Engine
from streamfilt_connectors import JsonLinesSink, JsonLinesSource

KEYS = 1000
LINES = 2_000_000
RATE = 10_000
OFF = {"smooth_every": 0, "refit_every": 0}
ALARMS = {"emit": ["change"]}


def prices(keys: int, length: int) -> np.ndarray:
    """A row for each time. Each key's level shifts by 3 sigma about every 400 observations."""
    rng = np.random.default_rng(0)
    shifts = rng.choice([-3, 0, 3], (length, keys), p=[1 / 800, 399 / 400, 1 / 800])
    return (100 + shifts.cumsum(axis=0) + rng.normal(size=(length, keys))).round(2)


def write_lines(path: Path, keys: int, count: int, *, iso: bool = False) -> None:
    """Keys in random order, a record each millisecond, with times as epoch numbers or ISO 8601."""
    order = np.random.default_rng(0).integers(keys, size=count)
    table, seen = prices(keys, np.bincount(order).max()), np.zeros(keys, int)
    times = 1_700_000_000_000 + np.arange(count)
    times = np.char.add(times.astype("M8[ms]").astype(str), "Z") if iso else times

    def row(key: int, time: Any) -> dict[str, Any]:
        seen[key] += 1
        return {"symbol": f"K{key}", "price": table.item(seen[key] - 1, key), "time": time}

    path.write_bytes(msgspec.json.Encoder().encode_lines(map(row, order.tolist(), times.tolist())))


def bare(path: Path) -> float:
    began = time.perf_counter()
    with path.open() as file:
        for line in file:
            json.loads(line)
    return time.perf_counter() - began


def engine(path: Path, **options: Any) -> float:
    """From a file to a file. The time includes starting and ending the workers."""
    source = JsonLinesSource(path, key="symbol", value="price", time="time")
    sink = JsonLinesSink(out := path.with_name("out.jsonl"))
    began = time.perf_counter()
    asyncio.run(sf.Pipeline(source, sinks=[sink], **options).run())
    taken = time.perf_counter() - began
    out.unlink()
    return taken


def _medians(runs: dict[str, Callable[[], float]], turns: int) -> dict[str, float]:
    """The runs take turns, so that a slow spell of the machine falls on all of them."""
    taken = [[run() for run in runs.values()] for _ in range(turns)]
    return dict(zip(runs, np.median(taken, axis=0), strict=True))


def _warm(folder: Path, cases: Iterable[dict[str, Any]]) -> None:
    write_lines(small := folder / "small.jsonl", 20, 40_000, iso=True)
    for options in cases:
        engine(small, **options | {"workers": 1})


def rates(folder: Path) -> None:
    normal = {"filters": [sf.Changepoint(family="normal")]}
    cases = {
        "alarms only, no refits": (3.5, ALARMS | OFF),
        "the same with --transform log": (3, ALARMS | OFF | {"transform": "log"}),
        "the same with --bar 5s": (3, ALARMS | OFF | {"bar": "5s"}),
        "alarms only, the default refits": (2, ALARMS),
        "--emit step": (0.8, {"emit": ["step"]}),
        "all events": (None, {}),
    }
    _warm(folder, (normal | options for _, options in cases.values()))
    for iso in (False, True):
        write_lines(path := folder / "ticks.jsonl", KEYS, LINES, iso=iso)
        runs = {name: partial(engine, path, **normal, **case[1]) for name, case in cases.items()}
        seconds = _medians({"bare": partial(bare, path), **runs}, 5)
        times = "ISO 8601" if iso else "epoch"
        print(
            f"\n{times} times: a bare json.loads loop takes {LINES / seconds['bare']:,.0f} a second"
        )
        print("| Run | Records a second | Times the bare loop | Target |\n|---|---|---|---|")
        for name, (target, _) in cases.items():
            ratio = seconds["bare"] / seconds[name]
            print(f"| {name} | {LINES / seconds[name]:,.0f} | {ratio:.2f} | {target} |", flush=True)


def cores(folder: Path) -> None:
    cases = {
        "`Changepoint`, alarms only, no refits": (KEYS, LINES, ALARMS | OFF),
        "`Changepoint`, alarms only": (KEYS, LINES, ALARMS),
        "`Changepoint`, all events": (KEYS, 500_000, {}),
        "`HLDS`, alarms only": (400, 500_000, {"filters": [sf.HLDS()], **ALARMS}),
        "`BesselVolatility`, alarms only": (
            KEYS,
            400_000,
            {"filters": [sf.BesselVolatility()], **ALARMS},
        ),
    }
    _warm(folder, (options for *_, options in cases.values()))
    print("\n| Two workers over one (target 1.6) | Records | Gain |\n|---|---|---|")
    for name, (keys, count, options) in cases.items():
        write_lines(path := folder / "ticks.jsonl", keys, count)
        runs = {str(n): partial(engine, path, workers=n, **options) for n in (1, 2)}
        one, two = _medians(runs, 3).values()
        print(f"| {name} | {count:,} | {one / two:.2f} |", flush=True)


class _Timing:
    """A source that is paced from some record on, and the sink that times each `step`.

    Records are due `burst` at a time, and come at most `most` to a batch.
    """

    def __init__(self, keys: np.ndarray, unpaced: int, burst: int, most: int) -> None:
        self._burst, self._most = burst, most
        counts, table, self._records = np.zeros(KEYS, int), prices(KEYS, 2200), []
        for key in keys.tolist():
            self._records.append(sf.Record(float(table[counts[key], key]), f"K{key}"))
            counts[key] += 1
        self._unpaced, self._began, self.latencies, self.refits = unpaced, 0.0, [], 0
        self._steps = -unpaced  # counted from the first that is paced

    async def __aiter__(self) -> AsyncIterator[sf.Batch]:
        for first in range(0, self._unpaced, 5000):
            yield sf.Batch(self._records[first : min(first + 5000, self._unpaced)])
        while self._steps < 0:  # noqa: ASYNC110
            await asyncio.sleep(0.01)
        self._began, sent, paced = time.perf_counter(), 0, self._records[self._unpaced :]
        while sent < len(paced):
            if (wait := self._began + self._due(sent) - time.perf_counter()) > 0:
                await asyncio.sleep(wait)
            bursts = int((time.perf_counter() - self._began) * RATE) // self._burst + 1
            due = min(bursts * self._burst, sent + self._most)
            yield sf.Batch(paced[sent:due])
            sent = max(due, sent)

    def _due(self, number: int) -> float:
        return (number - number % self._burst) / RATE

    async def send(self, events: Sequence[dict[str, Any]]) -> None:
        now, types = time.perf_counter() - self._began, [event["type"] for event in events]
        first, self._steps = self._steps, self._steps + types.count("step")
        self.latencies += [now - self._due(n) for n in range(max(first, 0), self._steps)]
        self.refits += types.count("refit") * (first >= 0)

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
    mixed, in_turn = np.append(ages, rng.integers(KEYS, size=20 * RATE)), np.arange(count) % KEYS
    orders = {
        "keys of all ages arrive at random": (mixed, 1, RATE),
        "the same, with one record to a batch": (mixed, 1, 1),
        "keys of one age arrive at random": (rng.integers(KEYS, size=count), 1, RATE),
        "keys of one age arrive in turn": (in_turn, 1, RATE),
        "keys of one age arrive all at once, ten times a second": (in_turn, KEYS, RATE),
    }
    for name, (keys, burst, most) in orders.items():
        timing = _Timing(keys, len(keys) - 20 * RATE, burst, most)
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
                for start in range(0, len(batch), 250):  # few events at a time
                    list(engine.process(batch[start : start + 250]))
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
