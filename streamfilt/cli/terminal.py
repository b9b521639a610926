"""What a run shows a person: notes, progress, changes and a summary."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import TYPE_CHECKING, Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.text import Text

from .._wording import count, printable
from ..engine.protocols import Event, MeasuredSource, Noting, Sink
from ..errors import StreamError
from .lines import describe_change, describe_gap, describe_verdict

if TYPE_CHECKING:
    from ..engine.emit.counts import Summary
    from ..engine.run.pipeline import Pipeline
    from .settings import Job

_REJECTIONS_SHOWN = 5
_VERDICTS_SHOWN = 10


class Report:
    """A sink for a person. Off a terminal it writes only notes and the summary, to stderr."""

    def __init__(
        self, job: "Job", source: Any, on_terminal: bool, sinks: Sequence[Sink] = ()
    ) -> None:
        self._reads_stdin = job.source in ("-", "/dev/stdin", "/dev/tty")
        self.first_rejection = ""
        self._source = source
        self._kinds = {name: model.kind for name, model in job.filters.items()}
        self._console = Console(stderr=not on_terminal, highlight=False, soft_wrap=True)
        self._on_terminal = on_terminal
        self.wants = {"change", "gap", "rejected"}
        if on_terminal and "cointegration" in self._kinds.values():
            self.wants.add("step")
        self._verdicts: dict[tuple[str | None, str], Event] = {}
        self._noting = [each for each in (source, *sinks) if isinstance(each, Noting)]
        self._notes_shown = [0] * len(self._noting)
        self._rejections = 0
        self._advance: Callable[[], None] = lambda: None

    @contextmanager
    def showing(self, pipeline: "Pipeline") -> Iterator[None]:
        """Keep a progress bar up, unless it would redraw over what the user is typing."""
        bar = Progress(
            TextColumn("{task.description}"),
            BarColumn(),
            TaskProgressColumn(),
            TimeElapsedColumn(),
            console=self._console,
            transient=True,
            disable=self._is_typed() or not self._on_terminal,
        )
        task = bar.add_task("starting", total=None)
        measured = isinstance(self._source, MeasuredSource)

        def advance() -> None:
            done = self._source.progress if measured else None
            text = count(pipeline.summary.records, "record")
            # Reading ends before filtering does, and a full bar would stop its clock.
            done = done and min(done, 0.99)
            bar.update(task, description=text, total=done and 1.0, completed=done)

        self._advance = advance
        with nullcontext() if bar.disable else bar:
            yield

    @contextmanager
    def spinning(self, text: str) -> Iterator[None]:
        """Keep a spinner up, if this report goes to a terminal."""
        shown = self._console.is_terminal and not self._is_typed()
        with self._console.status(text, spinner="line") if shown else nullcontext():
            yield

    def _is_typed(self) -> bool:
        return self._reads_stdin and sys.stdin is not None and sys.stdin.isatty()

    async def send(self, events: Sequence[Event]) -> None:
        self.print_notes()
        for event in events:
            if event["type"] == "change" and self._on_terminal:
                kind, named = self._kinds[event["filter"]], len(self._kinds) > 1
                self._console.print(describe_change(event, kind, named=named))
            elif event["type"] == "gap" and self._on_terminal:
                self.say(describe_gap(event), "yellow")
            elif event["type"] == "rejected":
                self._note_rejection(event)
            elif event["type"] == "step" and "tied" in event:
                pair = event["key"], event["filter"]
                if pair in self._verdicts or len(self._verdicts) <= _VERDICTS_SHOWN:
                    self._verdicts[pair] = event
        self._advance()

    async def aclose(self) -> None:
        self.print_notes()

    def _note_rejection(self, event: Event) -> None:
        self._rejections += 1
        if self._rejections <= _REJECTIONS_SHOWN:
            text = f"{event['where']}: {event['cause']}"
            self.first_rejection = self.first_rejection or text
            if self._on_terminal:
                self.say(f"rejected {text}", "yellow")

    def print_notes(self) -> None:
        """Show what the source and the sinks have noted since the last call."""
        for place, each in enumerate(self._noting):
            for note in each.notes[self._notes_shown[place] :]:
                self._notes_shown[place] += 1
                self.say(note, "dim")

    def say(self, text: str, style: str) -> None:
        prefix = "" if self._on_terminal else "streamfilt: "
        self._console.print(Text(prefix + printable(text), style))

    def refuse_if_all_rejected(self, summary: "Summary") -> None:
        if summary.records and summary.rejected >= summary.records:
            raise StreamError(f"every record was rejected{self._first(';')}")

    def _first(self, joint: str) -> str:
        """The first rejection may have been in a run that this one resumed."""
        return f"{joint} the first at {self.first_rejection}" if self.first_rejection else ""

    def finish(self, summary: "Summary", *, resumed: bool) -> None:
        if len(self._verdicts) <= _VERDICTS_SHOWN:
            for step in self._verdicts.values():
                self.say(describe_verdict(step, named=len(self._kinds) > 1), "none")
        if resumed:
            self.say("this run carried on from --state; the counts include the earlier runs", "dim")
        text = f"{count(summary.changes, 'change')} in {count(summary.records, 'record')}"
        if summary.keys > 1:
            text += f" of {count(summary.keys, 'key')}"
        for number, noun in ((summary.refits, "refit"), (summary.gaps, "gap")):
            text += f"; {count(number, noun)}" if number else ""
        if expected := summary.expected_breaches:
            text += f"; value at risk breached {count(summary.breaches, 'time')}"
            text += f", against {expected:,.{1 if expected >= 0.1 else 3}f} expected"
        if summary.rejected:
            text += f"; {summary.rejected:,} rejected{self._first(',')}"
        self.say(text, "bold")
