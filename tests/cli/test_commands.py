"""The installed command, run as a user runs it."""

import json
import re
import select
import signal
import subprocess
import sys
import tomllib

import numpy as np
import pytest

import streamfilt as sf
from tests.cli.driving import COMMAND, PIPES, events_of, on_terminal, streamfilt, unstyled


@pytest.fixture(autouse=True)
def prices(tmp_path, monkeypatch):
    """prices.csv in the working folder, whose Close steps from 100 to 108 on 2024-04-10."""
    monkeypatch.chdir(tmp_path)
    days = np.datetime64("2024-01-01") + np.arange(200)
    closes = np.random.default_rng(0).normal(np.repeat([100, 108], 100))
    rows = "".join(f"{day},{close:.2f},7\n" for day, close in zip(days, closes, strict=True))
    (tmp_path / "prices.csv").write_text("Date,Close,Volume\n" + rows)
    return tmp_path / "prices.csv"


def test_piped_output_is_json_lines_and_the_summary_goes_to_stderr():
    run = streamfilt("run prices.csv --value Close")
    events = events_of(run)
    assert [e["index"] for e in events if e["type"] == "step"] == list(range(200))
    assert [e["at_time"] for e in events if e["type"] == "change"] == ["2024-04-10"]
    assert run.stderr.endswith("streamfilt: 1 change in 200 records\n")


def test_a_file_stdin_and_to_all_agree(prices):
    want = streamfilt("run prices.csv --value Close,Volume").stdout
    assert streamfilt("run - --value Close,Volume", text=prices.read_text()).stdout == want
    assert streamfilt("run prices.csv --value Close,Volume --to out.jsonl").stdout == ""
    assert prices.with_name("out.jsonl").read_text() == want != ""


def test_a_resumed_run_says_so():
    line = "run prices.csv --value Close --state state --to out.jsonl"
    assert ["carried on" in streamfilt(line).stderr for _ in range(2)] == [False, True]


def test_a_terminal_gets_the_verdict_on_a_pair_that_never_changed(prices):
    rng = np.random.default_rng(0)
    xs = rng.normal(size=400).cumsum()
    prices.write_text("".join(f"{2 * x + rng.normal(0, 0.05)},{x}\n" for x in xs))
    shown = on_terminal("run prices.csv --value 1,2 --filter cointegration")
    found = re.search(r"at the end: tied  P\(tied\) ([\d.]+)  slope ([\d.]+)", shown)
    assert list(map(float, found.groups())) == pytest.approx([1, 2], abs=0.1)


def test_keys_settings_and_emit():
    lines = (
        f'{{"host": "{h}", "n": {2 + 30 * (h == "b" and i >= 40)}}}\n'
        for i in range(60)
        for h in "ab"
    )
    flags = "--set family=poisson --set prior.shape=1 --set prior.rate=.1 --emit change"
    (event,) = events_of(streamfilt(f"run - --key host --value n {flags}", text="".join(lines)))
    assert (event["key"], event["at"]) == ("b", 40)


def test_a_bad_record_is_reported_and_strict_stops_on_it():
    text = "1\n2\noops\n4\n"
    run = streamfilt("run -", text=text)
    assert [event["type"] for event in events_of(run)] == [
        "step",
        "step",
        "rejected",
        "step",
        *["smoothed"] * 3,
    ]
    assert "1 rejected, the first at line 3" in run.stderr
    run = streamfilt("run - --strict", text=text)
    assert (run.returncode, len(run.stdout.splitlines())) == (1, 2)
    assert "error: line 3" in run.stderr


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_line_piped_in_gets_its_event_at_once_and_a_signal_ends_the_wait(number):
    with subprocess.Popen([*COMMAND, "run", "-"], bufsize=0, **PIPES) as child:
        for index in range(3):
            child.stdin.write(b'{"x": 1.5}\n')
            assert select.select([child.stdout], [], [], 120)[0]
            assert json.loads(child.stdout.readline())["index"] == index
        child.send_signal(number)
        assert child.wait(30) == 128 + number
        assert child.stderr.read().endswith(b"0 changes in 3 records\n")


def test_a_reader_that_leaves_ends_the_run_quietly(prices):
    prices.write_text("1\n2\n" * 20_000)
    with subprocess.Popen([*COMMAND, "run", "prices.csv"], **PIPES) as child:
        child.stdout.readline()
        child.stdout.close()
        assert child.wait(120) == 141
        assert b"Error" not in child.stderr.read()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run", "Missing argument"),
        ("run prices.csv --colour", "No such option"),
        ("run absent.csv", "cannot read absent.csv"),
        ("run prices.csv", "--value"),
        ("run prices.csv --value Clse", "Close"),
        ("run prices.csv --filter hmmm", "unknown filter 'hmmm'"),
        ("run prices.csv --set hazard", "--set takes name=value"),
        ("run prices.csv --set hazard=2", "hazard must be at least 0 and below 1"),
        ("run prices.csv --emit changes", "did you mean 'change'"),
        (
            "run prices.csv --value Close --to ./prices.csv --format csv",
            "would overwrite the input",
        ),
        ("run prices.csv --value Close --to no/such/out.jsonl", "cannot write no/such"),
        ("run prices.csv --value Volume --key Close --max-keys 3", "past the limit of 3 keys"),
        ("run prices.csv --value Close --set family=bernoulli", "every record was rejected"),
    ],
)
def test_an_error_is_one_line_with_the_cause(line, message):
    run = streamfilt(line)
    assert run.returncode == (2 if message in ("Missing argument", "No such option") else 1)
    assert all(line.startswith("streamfilt: ") for line in run.stderr.splitlines())
    assert message in run.stderr.splitlines()[-1].removeprefix("streamfilt: error: ")


def test_neither_the_input_nor_an_older_output_is_lost_to_a_mistake(prices):
    kept = prices.with_name("kept.jsonl")
    kept.write_text("1\n")
    assert "would overwrite the input" in streamfilt("run kept.jsonl --to ./kept.jsonl").stderr
    assert streamfilt("run prices.csv --value Clse --to kept.jsonl").returncode == 1
    assert kept.read_text() == "1\n"


def test_a_terminal_shows_changes_and_keeps_keys_as_text(prices):
    key = "[red]a\x1b[2J"
    values = [line.split(",")[1] for line in prices.read_text().splitlines()[1:]]
    rows = "".join(json.dumps({"k": key, "v": float(value)}) + "\n" for value in values)
    prices.with_name("in.jsonl").write_text(rows)
    shown = on_terminal("run in.jsonl --key k")
    assert "\x1b[2J" not in shown
    text = unstyled(shown)
    assert re.search(r"\[red\]a\\x1b\[2J  index 100  level 100\.\d -> 10[78]\.\d", text)
    assert "1 change in 200 records" in text
    assert '"type"' not in text


def test_a_terminal_checks_emit_and_says_what_it_leaves_out():
    line = "run prices.csv --value Close --emit"
    assert "did you mean 'change'" in on_terminal(f"{line} changes", status=1)
    assert "shows no step events; add --to -" in on_terminal(f"{line} change,step")
    assert "--to" not in on_terminal(f"{line} change")
    assert on_terminal(f"{line} step --to -").count('"type":"step"') == 200


def test_help_imports_no_numerical_library():
    run = subprocess.run([sys.executable, "-Ximporttime", *COMMAND[1:], "run", "--help"], **PIPES)
    assert b"SOURCE" in run.stdout
    assert not re.search(rb"\| +(numpy|numba|scipy|river)\b", run.stderr)


def test_a_terminal_that_lacks_a_character_shows_its_escape(prices, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "latin1")
    prices.write_text(prices.read_text().replace(",7\n", ",東京\n"), encoding="utf-8")
    assert r"\u6771\u4eac" in on_terminal("run prices.csv --value Close --key Volume")


def test_what_fit_writes_runs_both_ways(prices):
    text = prices.read_text().replace("Close", "終値")
    prices.write_text(text + "2024-12-01,oops,7\n", encoding="utf-8")
    fit = streamfilt("fit prices.csv --value 終値 --set hazard=0.2")
    saved = tomllib.loads(fit.stdout)
    (spec,) = saved.pop("filters")
    assert saved == {"source": str(prices), "value": "終値"}

    ys = [float(line.split(",")[1]) for line in text.splitlines()[1:]]
    start = sf.Changepoint(hazard=0.2)
    want = start.fit(ys)
    assert sf.build(spec).spec == want.spec != start.spec
    before, after = (f.update_many(ys)["log_pred"] for f in (start, want))
    assert f"log likelihood {before.sum():,.2f} -> {after.sum():,.2f}" in fit.stderr
    assert "skipped 1 rejected record, the first at line 202" in fit.stderr

    prices.with_name("fitted.toml").write_text(fit.stdout, encoding="utf-16")
    for line in ("run fitted.toml", "run - --filter fitted.toml"):
        events = events_of(streamfilt(f"{line} --emit step", text=text))
        assert [event["log_pred"] for event in events] == after.tolist()


def test_a_terminal_names_each_of_several_filters(prices):
    table = '[[filters]]\nkind = "changepoint"\n'
    prices.with_name("two.toml").write_text(f'source = "prices.csv"\nvalue = 2\n{table * 2}')
    text = unstyled(on_terminal("run two.toml"))
    assert re.findall(r"2024-04-10  (\S+)  level", text) == ["changepoint", "changepoint-2"]
