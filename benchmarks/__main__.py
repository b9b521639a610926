"""Runs the benchmarks, each in a process of its own, and prints their tables."""

import argparse
import subprocess
import sys
from pathlib import Path

BENCHMARKS = {
    "speed": None,
    "accuracy": None,
    "anomaly_speed": "nab",
    "anomaly_accuracy": None,
    "real_series": ".",
    "waveforms": "tssb",
    "statespace_speed": "series/industry30_daily.csv",
    "statespace_accuracy": "series",
    "cointegration_speed": None,
    "cointegration_accuracy": "pairs",
    "bessel_speed": None,
    "bessel_accuracy": "series",
    "bessel_markets": "markets",
    "cvar_speed": None,
    "cvar_coverage": None,
    "cvar_calibration": None,
    "read_speed": None,
    "engine_speed": None,
    "startup": None,
    "scaling": None,
    "kafka_speed": None,
    "river_drift": None,
    "spark_speed": None,
}
"""Each with the part of the data folder that it also scores."""


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder of public series")
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(BENCHMARKS)}; by default, all")
    given = parser.parse_args()
    if unknown := set(given.names) - BENCHMARKS.keys():
        parser.error(f"there is no benchmark {min(unknown)}")
    failed = []
    for name in given.names or BENCHMARKS:
        print(f"\n## {name}", flush=True)
        data = [given.data / BENCHMARKS[name]] if given.data and BENCHMARKS[name] else []
        if subprocess.run([sys.executable, "-m", f"benchmarks.{name}", *data]).returncode:
            failed.append(name)
    if failed:
        print(f"\nMissed a target, or failed: {', '.join(failed)}")
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
