"""`--to out.parquet` through kills, signals and restarts, read as a user would."""

import json
import signal
import subprocess
import time

import numpy as np
import pandas as pd
import polars as pl
import pytest

from tests.cli.driving import COMMAND, in_process

LINE = "run in.csv --key host --value ms --refit-every 5000 --to out.parquet"
RESUMING = f"{LINE} --state state --checkpoint-every 1ms"


@pytest.fixture
def rows(tmp_path, monkeypatch):
    """The lines of in.csv, in the working folder."""
    monkeypatch.chdir(tmp_path)
    values = np.random.default_rng(0).normal(5 * (np.arange(40_000) // 9000))
    lines = ["time,host,ms\n"] + [
        f"{1_700_000_000_000 + 30 * n},{'abc'[n % 3]},{'oops' if n % 997 == 5 else value}\n"
        for n, value in enumerate(values)
    ]
    (tmp_path / "in.csv").write_text("".join(lines))
    return lines


def table_after(capfd, line):
    status, _, err = in_process(capfd, line)
    assert status == 0, err
    return pl.read_parquet("out.parquet")


def stopped(line, number, is_due):
    """The exit status of a run that gets a signal as soon as it is due."""
    with subprocess.Popen([*COMMAND, *line.split()], stderr=subprocess.DEVNULL) as child:
        deadline = time.monotonic() + 300
        while child.poll() is None and not is_due() and time.monotonic() < deadline:
            time.sleep(0.001)
        child.send_signal(number)
    return child.returncode


@pytest.mark.usefixtures("rows")
def test_the_table_holds_the_events(tmp_path, capfd):
    table = table_after(capfd, f"{LINE} --to out.jsonl")
    events = list(map(json.loads, (tmp_path / "out.jsonl").read_text().splitlines()))
    assert set(table["type"]) == {"step", "change", "smoothed", "refit", "rejected"}
    assert set(table.columns) == set().union(*events)
    for name in set(table.columns) - {"time", "at_time", "parameters"}:
        assert table[name].to_list() == [event.get(name) for event in events]
    fits = [event["parameters"] for event in events if event["type"] == "refit"]
    assert list(map(json.loads, table["parameters"].drop_nulls())) == fits

    changes = pd.read_parquet("out.parquet").query("type == 'change'")
    delays = (changes["index"] - changes["at"]) * pd.Timedelta("90ms")
    assert changes["index"].dtype == "Int64"
    assert (changes["time"] - changes["at_time"] >= delays).all()
    assert {path.name for path in tmp_path.iterdir()} == {"in.csv", "out.jsonl", "out.parquet"}


@pytest.mark.usefixtures("rows")
def test_kills_leave_the_older_file_and_lose_nothing(tmp_path, capfd):
    want, out = table_after(capfd, LINE), tmp_path / "out.parquet"
    out.write_bytes(b"older")
    for sign in ("state/checkpoint", "out.parquet.new"):
        assert stopped(RESUMING, signal.SIGKILL, (tmp_path / sign).exists) == -signal.SIGKILL
        assert out.read_bytes() == b"older"
    assert table_after(capfd, RESUMING).equals(want)
    assert not (tmp_path / "out.parquet.new").exists()


def test_a_finished_run_carries_on(tmp_path, capfd, rows):
    want = table_after(capfd, LINE)
    (tmp_path / "in.csv").write_text("".join(rows[:1500]))
    assert table_after(capfd, RESUMING).equals(table_after(capfd, RESUMING))
    (tmp_path / "in.csv").write_text("".join(rows))
    assert table_after(capfd, RESUMING).equals(want)

    (tmp_path / "out.parquet.spool").unlink()
    status, _, err = in_process(capfd, RESUMING)
    assert (status, "out.parquet.spool: it is missing" in err) == (1, True)
    assert pl.read_parquet("out.parquet").equals(want)


@pytest.mark.usefixtures("rows")
def test_an_interrupt_leaves_a_readable_file(tmp_path):
    spool = tmp_path / "out.parquet.spool"
    assert stopped(f"{LINE} --follow", signal.SIGINT, spool.exists) == 130
    assert len(pd.read_parquet("out.parquet")) > 0
    assert not spool.exists()
