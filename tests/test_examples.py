"""The examples run. Those for Kafka, river and Spark are run beside their own tests."""

import os
import runpy
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np

from tests.feed_server import Close, FeedServer, binance_trade

EXAMPLES = Path(__file__).parents[1] / "examples"


def run(name, monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
    runpy.run_path(str(EXAMPLES / name), run_name="__main__")


def test_the_market_feed():
    returns = np.random.default_rng(0).normal(0, np.repeat([1e-4, 8e-4], [400, 100]))
    prices = 60_000 * np.exp(returns.cumsum())
    trades = [binance_trade(n + 1, f"{price:.2f}") for n, price in enumerate(prices)]
    with FeedServer([*trades, Close(1000)], [binance_trade(600)]) as server:
        url = f"binance://btcusdt?endpoint={server.url}"
        command = [sys.executable, "-u", EXAMPLES / "market_feed.py", url]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=os.environ) as child:
            try:
                lines = [child.stdout.readline(), child.stdout.readline()]
            finally:
                child.kill()
    assert lines[0].startswith("BTCUSDT: high volatility since 2026-01-01T00:06:")
    assert lines[1].startswith("BTCUSDT: trades were lost")


def test_the_pairs_monitor(monkeypatch, capsys):
    run("pairs_monitor.py", monkeypatch)
    last = capsys.readouterr().out.splitlines()[-1]
    assert last.startswith(
        ("miners,gold is loose since 2024-04-0", "miners,gold is loose since 2024-03-3")
    )


def test_the_pairs_signal(monkeypatch, capsys, tmp_path):
    run("pairs_signal.py", monkeypatch)
    *_, tied, broken, _ = capsys.readouterr().out.splitlines()
    assert "tied       hedge ratio 1.2" in tied
    assert broken.startswith("2023-06-04  loose")
    (tmp_path / "pair.csv").write_text("day,a,b\n1,10,20\n2,,21\n\n")
    run("pairs_signal.py", monkeypatch, tmp_path / "pair.csv")
    assert capsys.readouterr().out.startswith("2  undecided")


def test_the_custom_connector(monkeypatch, tmp_path, capsys):
    values = np.random.default_rng(0).normal(np.repeat([0, 9, 0], 100)).tolist()
    with closing(sqlite3.connect(tmp_path / "plant.db", isolation_level=None)) as database:
        database.execute("create table readings (sensor, value)")
        for part in (values[:150], values[150:]):
            database.executemany("insert into readings values ('pump', ?)", [[y] for y in part])
            run("custom_connector.py", monkeypatch, tmp_path / "plant.db")
            database.execute("insert into alarms values ('never committed', 'pump', -1)")
        assert database.execute("select at from alarms").fetchall() == [(100,), (200,), (-1,)]
    assert "records=300" in capsys.readouterr().out
