"""The engine's flags, pipeline.toml and feeds, through the command line."""

import csv
import json
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest

from tests.cli.driving import COMMAND, PIPES, events_of, streamfilt
from tests.engine.driving import only
from tests.feed_server import DROP, FeedServer, binance_trade


@pytest.fixture(autouse=True)
def ticks(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    prices = 50 * np.exp(np.random.default_rng(0).normal(0, 0.01, 600).cumsum())
    rows = (f"{1_700_000_000 + n // 2},{'AB'[n % 2]},{p:.3f}\n" for n, p in enumerate(prices))
    Path("ticks.csv").write_text("time,symbol,price\n" + "".join(rows))


def test_a_settings_file_does_what_its_flags_do(tmp_path):
    Path("job").mkdir()
    Path("job/pipeline.toml").write_text("""
        source = "../ticks.csv"
        key = "symbol"
        value = "price"
        bar = "2s"
        transform = "log_return"
        emit = ["step", "refit"]
        refit_every = 100
        to = ["out.jsonl", "out.csv"]
        state = "state"
        [[filters]]
        kind = "changepoint"
        [[filters]]
        kind = "changepoint"
        name = "=twin"
    """)
    assert streamfilt("run job/pipeline.toml").returncode == 0
    got = [json.loads(line) for line in Path("job/out.jsonl").read_text().splitlines()]
    flags = "--key symbol --value price --bar 2s --transform log_return --refit-every 100"
    want = events_of(streamfilt(f"run ticks.csv {flags} --emit step,refit"))
    assert [event for event in got if event["filter"] == "changepoint"] == want
    assert (len(want), len(got)) == (302, 604)
    with open("job/out.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["filter"] for row in rows[:2]] == ["changepoint", "'=twin"]
    assert float(rows[-1]["p_change"]) == got[-1]["p_change"]
    changed = streamfilt("run job/pipeline.toml --set hazard=0.1")
    assert changed.returncode == 1
    assert "changepoint.hazard was 0.005 and is now 0.1" in changed.stderr


def test_fit_sees_what_run_would_and_passes_the_shaping_on():
    line = "fit ticks.csv --key symbol --only-key A --value price --bar 3s --transform diff"
    fit = streamfilt(f"{line} --to fitted.toml")
    assert "to 101 records" in fit.stderr
    steps = only("step", events_of(streamfilt("run fitted.toml")), "transformed")
    assert (len(steps), steps[0]) == (202, None)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--bar 5", "--bar must be a length of time"),
        ("--smooth-every -1", "--smooth-every must be from 0"),
        ("--bar 1s --time none", "no time, which --bar needs"),
        ("--subscribe x", "--subscribe means nothing for a file"),
        ("--to a.jsonl --to ./a.jsonl", "one place twice"),
        ("--checkpoint-every 1s", "without --state"),
    ],
)
def test_a_bad_flag_is_named(flags, message):
    run = streamfilt(f"run ticks.csv --value price {flags}")
    assert run.returncode == 1
    assert message in run.stderr.splitlines()[-1]


def test_a_feed_resumes_after_a_kill_and_marks_what_it_missed():
    def trades(first, end):
        return [binance_trade(id) for id in range(first, end)]

    def wait_for(done):
        deadline = time.monotonic() + 100
        while not done():
            assert child.poll() is None, child.stderr.read()
            assert time.monotonic() < deadline
            time.sleep(0.02)

    def has(id):
        return Path("out.jsonl").exists() and f'"value":{id}.0,' in Path("out.jsonl").read_text()

    with FeedServer(trades(1, 20), [*trades(15, 25), DROP], trades(30, 40)) as server:
        line = f"run binance://btcusdt?endpoint={server.url} --to out.jsonl --state state"
        command = [*COMMAND, *line.split(), "--checkpoint-every", "10ms"]
        with subprocess.Popen(command, **PIPES) as child:
            wait_for(lambda: has(19) and Path("state/checkpoint").exists())
            child.kill()
        with subprocess.Popen(command, **PIPES) as child:
            wait_for(lambda: has(39))
            child.send_signal(signal.SIGTERM)
            assert b" gap" in child.communicate(timeout=60)[1]
    events = [json.loads(line) for line in Path("out.jsonl").read_text().splitlines()]
    used = only("step", events, "value")
    lost = [id for a, b in only("gap", events, "first_id", "last_id") for id in range(a, b + 1)]
    assert sorted(used + lost) == list(range(1, 40))
    assert only("step", events, "index") == list(range(len(used)))
    assert lost[-5:] == [25, 26, 27, 28, 29]
