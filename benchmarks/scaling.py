"""Time and memory at ten times the points, keys and components: python -m benchmarks.scaling"""

import time
import tracemalloc
from collections.abc import Callable

import streamfilt as sf
from streamfilt.engine.core import Engine

from .series import shifting_mean

YS = shifting_mean(0, 200_000)[0]


def through_engine(keys: int, length: int) -> Callable[[], None]:
    records = [sf.Record(y, str(key)) for y in YS[:length].tolist() for key in range(keys)]

    def run() -> None:
        engine = Engine()
        for first in range(0, len(records), 2000):
            for events in engine.process(records[first : first + 2000]):
                events.dicts()

    return run


CASES: dict[str, tuple[int, Callable[[int], Callable[[], object]]]] = {
    "`update_many`, points": (20_000, lambda n: lambda: sf.Changepoint().update_many(YS[:n])),
    "`smooth`, points": (20_000, lambda n: lambda: sf.Changepoint().smooth(YS[:n])),
    "`update_many`, components": (
        32,
        lambda n: lambda: sf.Changepoint(components=n).update_many(YS[:20_000]),
    ),
    "`HLDS`, components": (32, lambda n: lambda: sf.HLDS(components=n).update_many(YS[:20_000])),
    "The engine, points": (10_000, lambda n: through_engine(1, n)),
    "The engine, keys": (1000, lambda n: through_engine(n, 30)),
}


def cost(run: Callable[[], object]) -> tuple[float, int]:
    """The best of three times, and the peak of allocated memory."""
    seconds = []
    for _ in range(3):
        began = time.perf_counter()
        run()
        seconds.append(time.perf_counter() - began)
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(seconds), peak


if __name__ == "__main__":
    print("| Ten times as many | From | Time | Memory |\n|---|---|---|---|")
    for name, (size, make) in CASES.items():
        (time_1, peak_1), (time_10, peak_10) = cost(make(size)), cost(make(10 * size))
        print(f"| {name} | {size:,} | {time_10 / time_1:.1f} | {peak_10 / peak_1:.1f} |")
