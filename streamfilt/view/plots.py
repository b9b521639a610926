"""Chooses the charts of a run that go in one figure, and writes figures to files."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from .._wording import count
from .chart import Chart
from .compose import Naming, compose
from .recorder import Recorder

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUFFIXES = (".png", ".svg", ".pdf")
MOST_CHARTS = 8


def choose(
    recorder: Recorder, naming: Naming, keys: int | None = None
) -> tuple[list[Chart], list[str]]:
    """The charts, and a note on those left out. `keys` is how many the run had, if it is known."""
    recorder.settle()
    traces = list(recorder.traces.values())
    notes = []
    if len(traces) > MOST_CHARTS:
        known = len({trace.key for trace in traces})
        total = count(max(keys or 0, known), "key")
        if recorder.crowded and not keys:
            total = f"more than {total}"
        traces = sorted(traces, key=lambda trace: (-trace.changes, -trace.count))[:MOST_CHARTS]
        notes.append(f"Of {total}, only the {MOST_CHARTS} charts with the most changes are drawn.")
    return [chart for trace in traces if (chart := compose(trace, naming))], notes


def save(figure: "Figure", path: str | os.PathLike[str]) -> None:
    """A failure leaves an older file as it was."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".streamfilt-{os.getpid()}.tmp")
    try:
        figure.savefig(draft, format=Path(path).suffix[1:].lower(), dpi="figure")
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
