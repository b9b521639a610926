"""`streamfilt fit`, in this process, which is much quicker than a new one."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

import streamfilt as sf
from streamfilt.cli import config
from streamfilt.engine.records import Batch
from streamfilt.filters import KINDS
from tests.cli.driving import in_process

YS = np.random.default_rng(0).normal(np.repeat([0, 8], 60)).tolist()


@pytest.fixture
def fit(tmp_path, monkeypatch, capfd):
    """Runs the command beside in.csv, where host a has YS. Gives the status, stdout and stderr."""
    monkeypatch.chdir(tmp_path)
    Path("in.csv").write_text("host,ms\n" + "".join(f"a,{y}\nb,3\n" for y in YS))
    return lambda line: in_process(capfd, f"fit {line}")


@pytest.mark.parametrize("kind", KINDS)
def test_the_fitted_spec_comes_back_exactly(fit, kind):
    prices = (100 + np.array(YS)).tolist()  # above zero, for bessel
    pairs = list(zip(prices, (np.arange(120) % 7 + 50.0).tolist(), strict=True))
    Path("in.csv").write_text("host,y,x\n" + "".join(f"a,{y},{x}\nb,3,4\n" for y, x in pairs))
    value, ys = ("y,x", pairs) if kind == "cointegration" else ("y", prices)
    flags = f"--value {value} --key host --only-key a --iterations 2 --to out.toml"
    status, out, err = fit(f"in.csv --filter {kind} {flags}")
    assert (status, out) == (0, ""), err
    saved = config.load("out.toml")
    assert saved.source == str(Path("in.csv").absolute())
    assert saved.flags == {"key": "host", "value": value}
    (spec,) = saved.filters
    assert sf.build(spec).spec == sf.build({"kind": kind}).fit(ys, iterations=2).spec


def test_a_fit_starts_from_a_file_and_holds_what_is_fixed(fit):
    Path("start.toml").write_text('key = "host"\n[[filters]]\nkind = "changepoint"\nhazard = 0.25')
    _, out, _ = fit("in.csv --filter start.toml --only-key a --fixed hazard --set recent=3")
    (spec,) = tomllib.loads(out)["filters"]
    assert (spec["hazard"], spec["recent"], "prior" in spec) == (0.25, 3, False)


def test_a_topic_is_read_to_its_present_end(fit, monkeypatch):
    async def read(plan, position):
        assert not plan.follow
        yield Batch(sf.Record(y, key) for y in YS for key in "ab")

    monkeypatch.setattr("streamfilt_connectors._kafka.standalone.read", read)
    status, out, err = fit("kafka://127.0.0.1:1/ticks --only-key a")
    assert status == 0, err
    assert tomllib.loads(out)["source"] == "kafka://127.0.0.1:1/ticks"
    assert "to 120 records" in err


def test_records_that_the_filter_refuses_are_skipped(fit):
    Path("n.csv").write_text("1\n-2\n3\n2\n")
    status, _, err = fit("n.csv --set family=poisson")
    assert status == 0
    assert "skipped 1 rejected record, the first at line 2" in err
    assert "to 3 records" in err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("in.csv --key host", "such as 'a' and 'b'; pick one with --only-key"),
        ("in.csv --key host --only-key c", "give --only-key one such as 'a', 'b'"),
        ("in.csv --only-key a", "--only-key needs --key"),
        ("ws://127.0.0.1:1", "a series that ends"),
        ("in.csv --fixed hazrd", "did you mean 'hazard'"),
        ("in.csv --iterations 0", "iterations must be from 1"),
        ("in.csv --to in.csv", "name a .toml file"),
        ("in.csv --filter two.toml", "fit takes one filter, not 2"),
        ("short.csv", "at least 2 values"),
        ("short.csv --strict", "line 3"),
        ("long.csv", "at most 300 records"),
    ],
)
def test_a_failure_is_one_line_and_keeps_the_older_file(fit, monkeypatch, line, message):
    monkeypatch.setattr("streamfilt.cli.fit.MAX_FIT_RECORDS", 300)
    Path("short.csv").write_text("v\n1\noops\n")
    Path("long.csv").write_text("1\n" * 301)
    Path("two.toml").write_text('[[filters]]\nkind = "changepoint"\n' * 2)
    Path("old.toml").write_text("old")
    status, out, err = fit(f"--to old.toml {line}")
    assert (status, out, Path("old.toml").read_text()) == (1, "", "old")
    assert message in err.splitlines()[-1]
