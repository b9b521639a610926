"""A command says once that it is compiling, however many kernels it needs."""

import subprocess
import sys

import pytest

from tests.cli.driving import PIPES

# Real filters take too long to compile, so the run is one of three small kernels.
SCRIPT = """
from streamfilt.cli import app, run
from streamfilt.kernels.compile import entry

def execute(job):
    return sum(entry(f"kernel {n}")(lambda: 0)() for n in range(3))

run.execute = execute
app.main()
"""


@pytest.mark.parametrize("writable", [True, False])
def test_the_notice_comes_once_with_its_outlook(tmp_path, monkeypatch, writable):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    (tmp_path / "script.py").write_text(SCRIPT)
    outlook = "later runs load it from disk"
    if not writable:  # nobody can make a folder where a file stands
        (tmp_path / "__pycache__").touch()
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "__pycache__"))
        outlook = "set NUMBA_CACHE_DIR to a writable folder to keep it for later runs"
    command = [sys.executable, tmp_path / "script.py", "run", "-"]
    run = subprocess.run(command, text=True, timeout=120, **PIPES)
    assert run.returncode == 0
    assert run.stderr == f"streamfilt: compiling for first use, with a few pauses; {outlook}\n"
