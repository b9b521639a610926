"""--plot and --serve, on the command line."""

import json
import signal
import socket
import subprocess
import sys
import xml.etree.ElementTree as ET

import numpy as np
import pytest

from streamfilt.cli import run, views
from streamfilt.cli.settings import make_job
from tests.cli.driving import COMMAND, PIPES, fetch, in_process

ROWS = "flow\n" + "".join(f"{y}\n" for y in np.random.default_rng(0).normal(np.repeat([0, 8], 60)))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in.csv").write_text(ROWS)
    return tmp_path


@pytest.fixture
def refusal(folder, capfd):
    def refuse(*flags):
        status, _, err = in_process(capfd, "run in.csv --to=out.jsonl", *flags)
        assert status == 1
        assert not (folder / "out.jsonl").exists()
        (line,) = err.splitlines()
        return line

    return refuse


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--plot", "out.gif"], ".png, .svg or .pdf"),
        (["--plot", "nowhere/out.png"], "folder does not exist"),
        (["--plot", "folder.png"], "not a file"),
        (["--plot", "x" * 300 + ".png"], "too long"),
        (["--plot", "out.png", "--to", "./out.png"], "cannot write a picture"),
        (["--plot", "out.png", "--to", "link.jsonl"], "both name"),
        (["--serve", "http"], "such as 8000"),
        (["--serve", "70000"], "up to 65535"),
    ],
)
def test_bad_flags_are_refused_before_any_work(folder, refusal, flags, message):
    (folder / "folder.png").mkdir()
    (folder / "link.jsonl").symlink_to("out.png")
    assert message in refusal(*flags)


def test_a_busy_port_is_refused_before_any_work(refusal):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        assert "in use" in refusal("--serve", f"127.0.0.1:{busy.getsockname()[1]}")


def test_a_missing_extra_gives_its_install_command(refusal, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    monkeypatch.setitem(sys.modules, "plotly", None)
    assert 'pip install ".[plot]"' in refusal("--plot", "out.png")
    assert 'pip install ".[serve]"' in refusal("--serve", "0")


def test_sigint_still_writes_the_plot(folder):
    with subprocess.Popen([*COMMAND, "run", "-", "--plot", "out.svg"], text=True, **PIPES) as child:
        child.stdin.write(ROWS)
        child.stdin.flush()
        next(line for line in child.stdout if '"index":119' in line)
        child.send_signal(signal.SIGINT)
        child.stdout.read()
        assert child.wait(120) == 130
    assert ET.parse("out.svg").getroot().tag.endswith("svg")
    for text in ("1 change in 120 observations", "posterior probability", "smoothed level"):
        assert text in (folder / "out.svg").read_text()


@pytest.mark.parametrize(
    ("emit", "smoothed"),
    [({}, True), ({"emit": "change,smoothed"}, True), ({"emit": "change"}, False)],
)
def test_on_a_terminal_too_emit_decides_whether_the_page_is_smoothed(monkeypatch, emit, smoothed):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    status = run.execute(make_job("in.csv", {"serve": "0", **emit}, [], []))
    page, _ = views._serving.pop()
    with page:
        curves = fetch(page.url + "data/chart")["panels"][0]["curves"]
    assert (status, any(curve["name"] == "smoothed level" for curve in curves)) == (0, smoothed)


def test_the_page_outlasts_a_file_and_changes_no_output(folder):
    flags = ["in.csv", "--value", "flow", "--emit", "change", "--serve", "0", "--plot", "OUT.PDF"]
    with subprocess.Popen([*COMMAND, "run", *flags], text=True, **PIPES) as child:
        try:
            assert [json.loads(line)["at"] for line in child.stdout] == [60]
            url = next(line for line in child.stderr if "until Ctrl-C" in line).split()[-3]
            chart = fetch(url + "data/chart")
        finally:
            child.terminate()
        assert child.wait(60) == 0
    assert (chart["panels"][0]["label"], chart["began"]) == ("flow", [60])
    assert (folder / "OUT.PDF").read_bytes().startswith(b"%PDF")
    assert {path.name for path in folder.iterdir()} == {"in.csv", "OUT.PDF"}
