"""What the live page measures of a run, and its form for Prometheus.

No label holds a key, or any other text from the stream. A filter's name is the only free text.
"""

import time
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from ..engine.protocols import Event
from .readings import milliseconds

STALLED_SECONDS = 120.0
"""A batch that has taken this long means that something is stuck. Compiling takes far less."""

_LATENCIES = (0.0001, 0.00025, 0.001, 0.0025, 0.01, 0.025, 0.1, 0.25, 1.0, 2.5, 10.0, 60.0)
_TOTALS = {
    "records": "Records read, the rejected ones among them.",
    "rejected": "Records that were refused.",
    "changes": "Alarms raised.",
    "refits": "Refits that took over.",
    "gaps": "Gaps that the source reported.",
}


class Meter:
    """Takes its counts from the pipelines that it watches, or failing that from their events."""

    def __init__(self) -> None:
        self.runs: list[Any] = []
        self.closed = 0
        self.registry = CollectorRegistry()
        self._counts = Counter[str]()
        self._changes = Counter[str]()
        self._first_filter: str | None = None
        self._lag: float | None = None
        self._delivered_at = self._stepped_at = -1.0
        self._latency = Histogram(
            "streamfilt_latency_seconds",
            "From the arrival of a batch to the delivery of its events.",
            buckets=_LATENCIES,
            registry=self.registry,
        )
        ProcessCollector(registry=self.registry)
        self.registry.register(self)

    def take(self, events: Sequence[Event], rare: Sequence[Event]) -> None:
        """Note a batch's events. `rare` has those that are neither steps nor smoothed steps."""
        now = time.monotonic()
        arrived = max((run.arrived_at or -1.0 for run in self.runs), default=-1.0)
        if arrived > self._delivered_at:
            self._latency.observe(now - arrived)
        self._delivered_at = now
        if step := next((event for event in reversed(events) if event["type"] == "step"), None):
            lag = time.time() - milliseconds(step["time"]) / 1000
            self._stepped_at, self._lag = now, lag if lag == lag else None
            self._first_filter = self._first_filter or step["filter"]
        for event in rare:
            dropped = event["type"] == "refit" and not event["accepted"]
            self._counts["dropped" if dropped else event["type"]] += 1
            if event["type"] == "change":
                self._changes[event["filter"]] += 1
        if not self.runs:
            first = self._first_filter
            self._counts["step"] += sum(
                e["type"] == "step" and e["filter"] == first for e in events
            )

    def totals(self) -> dict[str, int]:
        if self.runs:
            summaries = [run.summary for run in self.runs]
            return {name: sum(getattr(s, name) for s in summaries) for name in (*_TOTALS, "keys")}
        counts = self._counts
        return {
            "records": counts["step"] + counts["rejected"],
            "rejected": counts["rejected"],
            **{f"{kind}s": counts[kind] for kind in ("change", "refit", "gap")},
        }

    def status(self) -> str:
        if self.closed >= max(len(self.runs), 1):
            return "ended"
        for run in self.runs:
            arrived = run.arrived_at or -1.0
            if self._delivered_at < arrived < time.monotonic() - STALLED_SECONDS:
                return "stalled"
        return "running"

    def gauges(self) -> dict[str, tuple[float | None, str]]:
        """Each is None where the run cannot tell."""
        now = time.monotonic()
        saves = [v.checkpointed_at for v in self.runs if v.checkpointed_at is not None]
        backlogs = [v.behind for v in self.runs if v.behind is not None]
        return {
            "keys": (self.totals().get("keys"), "Keys that have filters."),
            "lag_seconds": (self._lag, "How old the latest observation was when it was filtered."),
            "lag_records": (
                sum(backlogs) if backlogs else None,
                "Records that the source holds and that have not been read.",
            ),
            "idle_seconds": (
                now - self._stepped_at if self._stepped_at >= 0 else None,
                "Time since the latest observation was filtered.",
            ),
            "checkpoint_age_seconds": (
                now - min(saves) if saves else None,
                "Time since the state was last made durable.",
            ),
        }

    def collect(self) -> Iterator[Metric]:
        totals = self.totals()
        for name, meaning in _TOTALS.items():
            yield CounterMetricFamily(f"streamfilt_{name}", meaning, totals[name])
        yield CounterMetricFamily(
            "streamfilt_refits_dropped",
            "Refits that failed or fitted worse, in this process.",
            self._counts["dropped"],
        )
        changes = CounterMetricFamily(
            "streamfilt_filter_changes", "Each filter's alarms, in this process.", labels=["filter"]
        )
        for name, number in self._changes.copy().items():
            changes.add_metric([name], number)
        yield changes
        for name, (value, meaning) in self.gauges().items():
            if value is not None:
                yield GaugeMetricFamily(f"streamfilt_{name}", meaning, value)
