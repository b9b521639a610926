"""Ways to run the command line, and to read what it gives."""

import json
import os
import pty
import re
import subprocess
import sys
from contextlib import suppress
from unittest.mock import patch
from urllib.request import ProxyHandler, build_opener

import pytest

from streamfilt.cli.app import main

COMMAND = [sys.executable, "-m", "streamfilt"]
PIPES = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}


def streamfilt(line, *more, text=""):
    arguments = [*COMMAND, *line.split(), *more]
    return subprocess.run(arguments, input=text, capture_output=True, text=True, timeout=120)


def events_of(run):
    assert run.returncode == 0, run.stderr
    return [json.loads(line) for line in run.stdout.splitlines()]


def on_terminal(line, status=0):
    ours, theirs = pty.openpty()
    env, shown = os.environ | {"TERM": "xterm", "COLUMNS": "100"}, b""
    streams = {"stdin": subprocess.DEVNULL, "stdout": theirs, "stderr": theirs}
    with subprocess.Popen([*COMMAND, *line.split()], env=env, **streams) as child:
        os.close(theirs)
        with suppress(OSError):  # how Linux ends a terminal's output
            while chunk := os.read(ours, 65536):
                shown += chunk
    os.close(ours)
    assert child.returncode == status, shown
    return shown.decode()


def unstyled(shown):
    return re.sub(r"\x1b\[[0-9;?]*[a-zA-Z]", "", shown)


def in_process(capfd, line, *more):
    """The status, stdout and stderr. This is much quicker than a new process."""
    arguments = ["streamfilt", *line.split(), *more]
    with patch.object(sys, "argv", arguments), pytest.raises(SystemExit) as ended:
        main()
    return ended.value.code, *capfd.readouterr()


def fetch(url):
    with build_opener(ProxyHandler({})).open(url, timeout=30) as response:
        return json.load(response)
