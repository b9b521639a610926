"""Real SIGKILLs and full disks, after which the output must be that of an unbroken run."""

import collections
import json
import os
import random
import shutil
import signal
import time

import numpy as np
import pytest

from tests.cli import victim

pytestmark = pytest.mark.xdist_group("crashes")

LINE = (
    "run in.csv --key host --value ms --bar 1s --lateness 200ms --expire 1m --lag 9 "
    "--smooth-every 40 --window 120 --refit-every 90 --to out.jsonl --to out.csv"
)
RESUMING = f"{LINE} --state state --checkpoint-every 1ms"


def outputs(folder):
    return [(folder / name).read_bytes() for name in ("out.jsonl", "out.csv")]


def clear(folder):
    shutil.rmtree(folder / "state", ignore_errors=True)
    for name in ("out.jsonl", "out.csv"):
        (folder / name).unlink(missing_ok=True)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    """A folder with the input, the outputs of an unbroken run, and how long that took."""
    folder, rng, rows = tmp_path_factory.mktemp("crashes"), np.random.default_rng(0), []
    for n in range(30_000):
        host = rng.choice(["a", "b", "c"] if n % 10_000 < 5000 else ["a", "b"])
        value = "oops" if n % 997 == 5 else f"{rng.normal(20 + 3 * (n // 3500 % 2)):.3f}"
        rows.append(f"{1_700_000_000_000 + 30 * n + rng.integers(300)},{host},{value}\n")
    (folder / "in.csv").write_text("time,host,ms\n" + "".join(rows))
    assert victim.finish(victim.start(folder, LINE)) == 0
    began = time.monotonic()
    assert victim.finish(victim.start(folder, LINE)) == 0
    want = outputs(folder)
    types = {json.loads(line)["type"] for line in want[0].splitlines()}
    assert types == {"step", "change", "smoothed", "refit", "rejected"}
    return folder, want, time.monotonic() - began


def test_the_output_is_the_same_after_any_kills(unbroken):
    folder, want, seconds = unbroken
    rng, kills, resumed = random.Random(0), collections.Counter(), 0
    most_calls = {"refit": 12, "smoothing": 30, "open bar": 3, "closing": 3}
    while kills[None] < 50 or len(kills) <= len(victim.MOMENTS):
        clear(folder)
        status = None
        while status != 0:
            resumed += (folder / "state/checkpoint").exists()
            moment = rng.choice([None] * 12 + [*victim.MOMENTS])
            calls = rng.randint(1, most_calls.get(moment, 2))
            line = f"{RESUMING} --workers {rng.randint(1, 3)}"
            child = victim.start(folder, line, moment, calls)
            if moment is None:
                child.join(rng.uniform(0.05, 0.5) * seconds)
                child.kill()
            status = victim.finish(child)
            assert status in (0, -signal.SIGKILL), (folder / "stderr").read_text()
            kills.update([moment] if status else [])
        assert outputs(folder) == want
    assert resumed >= 25


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_a_checkpoint_of_all_that_was_written(unbroken, number):
    folder, want, _ = unbroken
    clear(folder)
    child = victim.start(folder, f"{LINE} --state state --checkpoint-every 1h --follow")
    while child.is_alive() and not (folder / "out.csv").exists():
        time.sleep(0.002)
    os.kill(child.pid, number)
    assert victim.finish(child) == 128 + number
    written = outputs(folder)
    assert victim.finish(victim.start(folder, RESUMING, "open bar", 1)) in (0, -signal.SIGKILL)
    assert all(now.startswith(then) for now, then in zip(outputs(folder), written, strict=True))
    assert victim.finish(victim.start(folder, RESUMING)) == 0
    assert outputs(folder) == want


@pytest.mark.parametrize("full", ["output", "checkpoint"])
def test_a_full_disk_is_one_line_and_loses_nothing(unbroken, full):
    folder, want, _ = unbroken
    clear(folder)
    victim.finish(victim.start(folder, RESUMING, "checkpoint renamed", 1))
    if full == "output":
        child, cause = victim.start(folder, RESUMING, file_limit=len(want[0]) - 999), "too large"
    elif os.path.exists("/dev/full"):
        (folder / "state/checkpoint.new").symlink_to("/dev/full")
        child, cause = victim.start(folder, RESUMING), "No space left"
    else:
        pytest.skip("this system has no /dev/full")
    assert victim.finish(child) == 1
    last = (folder / "stderr").read_text().splitlines()[-1]
    assert last.startswith("streamfilt: error: cannot write")
    assert cause in last
    assert victim.finish(victim.start(folder, RESUMING)) == 0
    assert outputs(folder) == want
