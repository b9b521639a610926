"""What compiling looks like from outside, each case in a process of its own."""

import os
import platform
import re
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

import streamfilt as sf
from streamfilt.engine.core import Engine
from tests.engine.driving import feed

USE = "import streamfilt as sf; f = sf.Changepoint(); print(f.update_many([1, 2.0])['index'][-1])"
ASSEMBLY = "; k = f._core.kernels.many; print(k.inspect_asm(k.signatures[0]))"


def python(code, folder, **variables):
    env = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    run = subprocess.run(
        [sys.executable, "-c", code],
        cwd=folder,
        env=env | variables,
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr
    return run


@pytest.fixture
def install(tmp_path):
    """A copy of the package with nothing compiled, which Python finds first from this folder."""
    skip = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(sf.__file__).parent, tmp_path / "streamfilt", ignore=skip)
    return tmp_path


def test_the_first_compile_says_so_and_is_cached_until_any_kernel_changes(install):
    first = python(USE, install)
    assert first.stdout == "1\n"
    assert re.fullmatch(
        r"streamfilt: compiling the adaptive changepoint filter \(lines\)\. .*\n", first.stderr
    )
    assert len(list(install.rglob("*.nbc"))) == 1  # no other family, and no smoother
    assert python(USE, install).stderr == ""
    with (install / "streamfilt" / "kernels" / "alarm.py").open("a") as file:
        file.write("# a later release\n")
    assert "compiling" in python(USE, install).stderr


def test_a_new_family_is_one_file_and_one_line_and_editing_it_compiles_again(install):
    folder = install / "streamfilt" / "filters" / "families"
    source, registry = (folder / "bernoulli.py").read_text(), folder / "__init__.py"
    (folder / "coin.py").write_text(source)
    registry.write_text(registry.read_text().replace('"trend",', '"trend", "coin",'))
    use = """
import numpy as np, streamfilt as sf
f = sf.Changepoint(family="coin")
print(set(f.simulate(500)["y"]) == {0, 1}, np.exp(f.update_many([1])["log_pred"][0]).round(2))
"""
    assert python(use, install).stdout == "True 0.5\n"
    assert python(use, install).stderr == ""
    (folder / "coin.py").write_text(source.replace("full(0.5)", "full(0.25)"))
    assert python(use, install).stdout == "True 0.25\n"


def test_a_read_only_install_works_and_its_code_is_vectorised(install):
    # Permissions do not bind root, but nobody can make a folder where a file stands.
    blocker = install / "streamfilt" / "kernels" / "adaptive" / "__pycache__"
    blocker.touch()
    run = python(USE + ASSEMBLY, install, HOME=str(blocker), XDG_CACHE_HOME=str(blocker))
    assert run.stdout.startswith("1\n")
    assert "set NUMBA_CACHE_DIR" in run.stderr

    x86 = platform.machine().lower() in ("x86_64", "amd64")
    for operation in ("div", "sqrt", "mul"):
        packed = rf"v?{operation}pd\s" if x86 else rf"f{operation}(\.2d|\s+v\d+\.2d)"
        assert re.search(packed, run.stdout), operation
    assert not re.search(r"[\s$]_?(log|log1p|exp|pow|lgamma)\b", run.stdout)


def test_no_kind_of_input_compiles_again():
    model = sf.Changepoint()
    for y in (1.0, 2, True, None, np.float32(3)):
        model.update(y)
    for ys in ([1, 2], np.arange(6.0)[::2], np.ones(3, np.float32), np.broadcast_to(1.0, 3), []):
        model.update_many(ys)
        model.smooth(ys)
    for y in (1.0, 2, None, np.float64(3)):
        feed(Engine(), [sf.Record(y)] * 30)
    assert [len(kernel.signatures) for kernel in model._core.kernels] == [1, 1, 1]


def test_a_batch_releases_the_gil():
    model, steps = sf.Changepoint(components=256), 400_000
    model.update_many([0.0])
    ys = np.random.default_rng(0).normal(size=steps)
    worker, seen = threading.Thread(target=model.update_many, args=[ys]), set()
    worker.start()
    while worker.is_alive():
        seen.add(model._next_index())
    assert any(1 < index <= steps for index in seen)  # this thread ran in mid-batch
