"""`streamfilt fit --cvar`, and `run` on what it writes."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pytest

import streamfilt as sf
from benchmarks.cvar_systems import four_series, simulate
from streamfilt.cli import config
from streamfilt.fitting import sample_cvar
from tests.cli.driving import in_process

PRICES = 100 + simulate(four_series("M0"), 400, np.random.default_rng(0))
BASKET = "in.csv --value a,b,c,d"
TIE = f"{BASKET} --filter cointegration"


def save(name, table):
    text = "\n".join(",".join(map(repr, row)) for row in table.tolist())
    Path(name).write_text("a,b,c,d\n" + text.replace("nan", "") + "\n")


@pytest.fixture
def command(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    save("in.csv", PRICES)
    return lambda line: in_process(capfd, line)


def test_the_fitted_filter_sees_the_tie_break(command):
    holed = PRICES[:300].copy()
    holed[20, 1], holed[40] = np.nan, np.nan
    save("in.csv", holed)
    status, out, err = command(f"fit {TIE} --cvar M0 --seed 3 --set recent=4 --to fit.toml")
    assert (status, out) == (0, ""), err
    assert "rank 1 by Johansen's test, 4,000 draws" in err
    assert "beta[d]" in err
    (spec,) = config.load("fit.toml").filters
    assert spec["slope"] == pytest.approx(sample_cvar(holed).spec()["slope"], abs=0.01)
    assert (spec["slope"], spec["recent"]) == (pytest.approx([0, 0, 1], abs=0.15), 4)

    broken = PRICES.copy()
    broken[300:, 0] += np.random.default_rng(0).normal(size=100).cumsum()
    save("in.csv", broken)
    status, out, err = command("run fit.toml --emit change --smooth-every 0 --refit-every 0")
    assert status == 0, err
    breaks = [e["at"] for e in map(json.loads, out.splitlines()) if e["regime"] == "loose"]
    assert breaks == [pytest.approx(300, abs=15)]


@pytest.mark.parametrize(
    ("shift", "flag", "transform"),
    [(0, "", None), (0, "--transform log", "log_return"), (-101, "", "diff")],
)
def test_a_bessel_filter_is_given_the_returns_it_expects(
    command, monkeypatch, shift, flag, transform
):
    monkeypatch.setattr("streamfilt.fitting.cvar.sample.WARMUP", 10)
    save("in.csv", PRICES[:100] + shift)
    status, out, err = command(f"fit {BASKET} --filter bessel --cvar m2 --draws 40 {flag}")
    assert status == 0, err
    assert "on 100 records" in err
    assert "ask for more --draws" in err
    assert tomllib.loads(out).get("transform") == transform
    Path("fit.toml").write_text(out)
    _, out, _ = command("run fit.toml --emit step --smooth-every 0")
    model = sf.build(config.load("fit.toml").filters[0])
    seen = np.mean([json.loads(line)["variance"] for line in out.splitlines()])
    assert seen == pytest.approx(model.drift / model.reversion, rel=0.4)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{BASKET} --cvar M0", "give --filter cointegration or bessel"),
        (f"{BASKET} --filter bessel --cvar M0", "use --cvar M2"),
        (f"{TIE} --cvar M9", "choose from M0, M1"),
        (f"{TIE} --rank 1", "--rank is for the sampler"),
        (f"{TIE} --cvar M0 --rank 9", "--rank must be from 0 to 4"),
        (f"{TIE} --cvar M0 --transform diff", "needs levels"),
        (f"{TIE} --cvar M0 --fixed slop", "did you mean 'slope'"),
        ("in.csv --value a --filter bessel --cvar M2", "needs several series"),
        ("odd.csv --value a,b --filter cointegration --cvar M0", "give --rank 1"),
        ("odd.csv --value a,c --filter cointegration --cvar M0", "c is constant"),
    ],
)
def test_a_failure_is_one_line(command, line, message):
    save("odd.csv", np.random.default_rng(0).normal(size=(200, 4)).cumsum(axis=0) * [1, 1, 0, 1])
    status, out, err = command(f"fit {line}")
    assert (status, out) == (1, "")
    assert message in err.splitlines()[-1]
