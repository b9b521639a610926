"""A newcomer's slips are answered with the flag that was meant."""

from pathlib import Path

import pytest

from tests.cli.driving import in_process


@pytest.mark.parametrize(
    ("line", "status", "mend"),
    [
        ("in.csv", 2, "put run before it"),
        ("run in.csv --hazard 0.1", 2, "use --set hazard=VALUE"),
        ("fit in.csv --p-break=0.1", 2, "use --set p_break=VALUE"),
        ("run in.csv --output out.csv", 2, "use --to"),
        ("run in.csv --column v", 2, "use --value"),
        ("demo --hazard 0.1", 2, "see --help"),
        ("run in.csv --set refit-every=5", 1, "use --refit-every"),
        ("run in.csv --to out.png", 1, "--plot"),
        ("run in.csv --join a,b", 1, "needs --key"),
        ("run in.csv --max-stale 1s", 1, "--max-stale means nothing without --join"),
    ],
)
def test_slips(tmp_path, monkeypatch, capfd, line, status, mend):
    monkeypatch.chdir(tmp_path)
    Path("in.csv").write_text("v\n1\n2\n")
    ended, _, err = in_process(capfd, line)
    (said,) = err.splitlines()
    assert ended == status
    assert mend in said
    assert [path.name for path in tmp_path.iterdir()] == ["in.csv"]
