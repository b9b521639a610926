"""`streamfilt demo`, run as a user runs it."""

import re
import signal
import subprocess
import sys
import time

from tests.cli.driving import COMMAND, PIPES, fetch, streamfilt


def test_the_demo_finds_what_is_known_of_its_series_without_any_extra():
    command = [sys.executable, "-Ximporttime", *COMMAND[1:], "demo"]
    run = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert run.returncode == 0, run.stderr
    parts = {part.partition("(")[0]: part for part in run.stdout.split("\n\n")}
    falls = re.findall(r"(2022-\d\d-\d\d)\S+  level 10\d\.\d -> 2\d\.\d", parts["Changepoint"])
    assert falls == ["2022-03-24", "2022-03-29", "2022-04-27"]
    assert re.search(r"2008-09-\d\d  volatility 0.01\d -> 0.0[3-9]", parts["HLDS"])
    assert re.search(r"2008-09-\d\d .*high", parts["BesselVolatility"])
    assert re.search(r"20(0[5-9]|1[01])-\S+ .*loose", parts["IntermittentCointegration"])
    assert not re.search(r"\| +(matplotlib|aiohttp|prometheus_client|plotly|arch)\b", run.stderr)


def test_the_demo_draws_and_replays(tmp_path):
    flags = ["changepoint", "--plot", str(tmp_path / "demo.png"), "--serve", "0"]
    with subprocess.Popen([*COMMAND, "demo", *flags], text=True, **PIPES) as child:
        try:
            url = next(line for line in child.stdout if "replaying" in line).split()[-1]
            state = {"keys": []}
            while not state["keys"]:
                time.sleep(0.1)
                state = fetch(url + "data/overview")
        finally:
            child.send_signal(signal.SIGINT)
        assert (child.wait(60), child.stderr.read()) == (130, "")
    assert (state["status"], state["keys"][0]["key"]) == ("running", "water flow")
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")


def test_an_unknown_demo_is_refused():
    run = streamfilt("demo hmm")
    assert run.returncode == 1
    assert "changepoint, hlds, cointegration" in run.stderr
