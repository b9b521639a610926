"""Decides which panels, curves and shades a chart of each kind of filter has."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..kernels.memory import Floats
from .chart import Curve, Panel, Shade, edges_of
from .readings import MOST_ENTRIES, MOST_REGIMES, entry
from .table import Column

_DATA, _FILTERED, _SMOOTHED, _SEGMENT = "#6b7280", "#1668b8", "#d9730d", "#8a94a6"
_REGIMES = ("#1668b8", "#d9730d", "#1b9e77", "#9b51b8", "#a6761d", "#17a2b8", "#e7298a", "#666666")
_RANGE, _EXPECTED, _UNUSUAL = "#99a0ac", "#0b8a6f", "#d9480f"
_LEGS = ("#374151", "#9b51b8", "#17a2b8")
_VERDICTS = {"p_cointegrated": ("tied", "#1b9e77"), "p_high": ("high volatility", "#d9480f")}
_MOST_SEGMENTS = 80
_FAR = 20
"""A value this many ranges beyond nearly all the others would flatten them."""


class PanelMaker:
    """Makes panels from whichever columns there are. If `merged`, a row has many observations."""

    def __init__(self, columns: Mapping[str, Column], x: Floats, merged: bool) -> None:
        self._columns, self._x, self._merged = columns, x, merged

    def _curve(self, column: str, name: str, colour: str, style: Any = "bold") -> list[Curve]:
        """A column with its extremes, if it has any value."""
        if (found := self._columns.get(column)) is None or np.isnan(found.low).all():
            return []
        if not self._merged:
            return [Curve(name, colour, found.low, None, style)]
        return [Curve(name, _RANGE if colour == _DATA else colour, found.low, found.high, style)]

    def _line(self, column: str, part: str, name: str, colour: str, style: Any) -> list[Curve]:
        """One part of a column, such as its mean."""
        if (found := self._columns.get(column)) is None or np.isnan(found.low).all():
            return []
        return [Curve(name, colour, getattr(found, part), None, style)]

    def _estimates(self, column: str, name: str) -> list[Curve]:
        return [
            *self._line(column, "mean", f"filtered {name}", _FILTERED, "bold"),
            *self._line(f"smoothed {column}", "mean", f"smoothed {name}", _SMOOTHED, "bold"),
        ]

    def _panel(self, label: str, curves: list[Curve], *, minor: bool = False) -> Panel:
        """Its limits suit the lines, as a level's band can be vast while a segment is young."""
        panel = Panel("series", label, curves, minor=minor)
        lines = [curve for curve in curves if curve.style != "band" or label == "volatility"]
        ys = [y for curve in lines for y in (curve.y, curve.high) if y is not None]
        if not ys:
            return panel
        values = np.array(ys)
        low, high = np.nanquantile(values, (0.01, 0.99))
        reach = _FAR * (high - low) or np.inf
        under, over = values < low - reach, values > high + reach
        for side, beyond in enumerate((under, over)):
            panel.clipped += [(place, side) for place in self._x[beyond.any(axis=0)].tolist()]
        low, high = (float(f(values[~(under | over)])) for f in (np.nanmin, np.nanmax))
        # After a vast spike, the filtered level passes through every size on its way back.
        observed = [curve for curve in lines if curve.name == "observed"]
        seen = np.array([y for curve in observed for y in (curve.y, curve.high) if y is not None])
        if len(seen := seen[(seen >= low) & (seen <= high)]) and (span := 3.0 * np.ptp(seen)):
            low, high = max(low, seen.min() - span), min(high, seen.max() + span)
        margin = 0.09 * (high - low) or 0.05 * abs(high) or 1.0
        panel.limits = low - margin, high + 1.4 * margin
        return panel

    def series(self, names: Sequence[str]) -> Iterator[Panel]:
        columns = self._columns
        if "spread" in columns:
            yield from self._pair(names)
            return
        volatile = "volatility" in columns
        for place, name in enumerate(names[:MOST_ENTRIES]):
            curves = self._curve(entry("value", place), "observed", _DATA, "thin")
            curves += self._band(place) + self._ordinary(place)
            if not volatile:
                curves += self._levels(place)
            yield self._panel(name, curves, minor=place > 0)
        if volatile:
            curves = self._estimates("volatility", "volatility")
            if "low" in columns:
                low, high = columns["low"].low, columns["high"].high
                curves.insert(0, Curve("90% band", _FILTERED, low, high, "band"))
            yield self._panel("volatility", curves)

    def _band(self, place: int) -> list[Curve]:
        """Two deviations about the level, or about the expected values where there are any."""
        level, noise, expected = (
            self._columns.get(entry(name, place)) for name in ("level", "noise", "expected")
        )
        if level is None or noise is None or np.isnan(noise.mean).all():
            return []
        low = high = level.mean
        if expected is not None:
            low, high = np.where(np.isnan(expected.mean), level.mean, (expected.low, expected.high))
        name = "\N{PLUS-MINUS SIGN}2 deviations"
        return [Curve(name, _FILTERED, low - 2 * noise.mean, high + 2 * noise.mean, "band")]

    def _ordinary(self, place: int) -> list[Curve]:
        """The band outside which a value is an anomaly, and the expected value within it."""
        low, high = (self._columns.get(entry(name, place)) for name in ("lowest", "highest"))
        if low is None or high is None:
            return []
        expected = self._line(entry("forecast", place), "mean", "expected", _EXPECTED, "thin")
        return [Curve("ordinary range", _FILTERED, low.low, high.high, "band"), *expected]

    def _levels(self, place: int) -> list[Curve]:
        """Where there is one, the expected value takes the place of the filtered level."""
        curves = self._estimates(entry("level", place), "level")
        if expected := self._line(entry("expected", place), "mean", "expected", _EXPECTED, "thin"):
            for curve in curves:
                if curve.colour == _FILTERED:
                    curve.y = np.where(np.isnan(expected[0].y), curve.y, np.nan)
        return [curve for curve in (*expected, *curves) if not np.isnan(curve.y).all()]

    def _pair(self, names: Sequence[str]) -> Iterator[Panel]:
        """The legs share a panel only if neither would look flat in it."""
        legs = [
            self._curve(entry("value", place), name, colour, "thin")
            for place, (name, colour) in enumerate(zip(names, _LEGS, strict=False))
        ]
        curves = [curve for leg in legs for curve in leg]
        ranges = np.array([(np.nanmin(curve.y), np.nanmax(curve.y)) for curve in curves])
        if curves and np.ptp(ranges) <= 4 * np.ptp(ranges, axis=1).min():
            yield self._panel("legs", curves)
        else:
            yield from (self._panel(curve.name, [curve], minor=True) for curve in curves)
        yield self._panel("spread", self._curve("spread", "spread", _DATA, "thin"))

    def _regimes(self) -> list[str]:
        names = (entry("p_regime", place) for place in range(MOST_REGIMES))
        return [name for name in names if name in self._columns]

    def probabilities(self) -> Panel:
        curves = []
        if verdict := next((name for name in _VERDICTS if name in self._columns), None):
            label = "P(tied)" if verdict == "p_cointegrated" else "P(high)"
            curves = self._estimates(verdict, label)
        elif "p_anomaly" in self._columns:
            label = "P(anomaly)"
            curves += self._line("smoothed p_anomaly", "high", "smoothed", _SMOOTHED, "bold")
            curves += self._line("p_anomaly", "high", "filtered", _FILTERED, "thin")
        elif regimes := self._regimes():
            label = "P(regime)"
            for place, (name, colour) in enumerate(zip(regimes, _REGIMES, strict=False)):
                curves += self._line(name, "mean", f"regime {place}", colour, "thin")
                curves += self._line(
                    f"smoothed {name}", "mean", "smoothed regimes", colour, "dashed"
                )
        else:
            label = "P(change)"
            curves += self._line("p_recent", "high", "filtered: a recent change", _FILTERED, "thin")
            curves += self._line(
                "smoothed p_change", "high", "smoothed: a change here", _SMOOTHED, "bold"
            )
        return Panel("probability", label, curves, (-0.06, 1.06))

    def run_length(self) -> Iterator[Panel]:
        if curves := self._curve("run_length", "likeliest run length", _FILTERED, "thin"):
            longest = max(float(np.nanmax(self._columns["run_length"].high)), 4.0)
            yield Panel("run length", "run length", curves, (-0.04 * longest, 1.04 * longest), True)

    def marks(self, name: str) -> list[float]:
        found = self._columns.get(name)
        return [] if found is None else self._x[found.total > 0].tolist()

    def _belief(self, name: str) -> Floats:
        """The smoothed probability, and the filtered one where there is none yet."""
        filtered, smoothed = self._columns[name], self._columns.get(f"smoothed {name}")
        if smoothed is None:
            return filtered.mean
        return np.where(np.isnan(smoothed.mean), filtered.mean, smoothed.mean)

    def _spans(self, inside: Any) -> list[tuple[float, float]]:
        turns = np.flatnonzero(np.diff(inside, prepend=False, append=False))
        return [(start, end) for start, end in edges_of(self._x)[turns].reshape(-1, 2).tolist()]

    def shades(self) -> list[Shade]:
        for column, (name, colour) in _VERDICTS.items():
            if column in self._columns:
                return [Shade(f"probably {name}", colour, self._spans(self._belief(column) > 0.5))]
        if chances := self._columns.get("p_anomaly"):
            highest = np.fmax(chances.high, self._columns.get("smoothed p_anomaly", chances).high)
            return [Shade("unusual", _UNUSUAL, self._spans(highest > 0.5))]
        if regimes := self._regimes():
            beliefs = np.array([self._belief(name) for name in regimes])
            likeliest = np.where(np.isnan(beliefs[0]), -1, beliefs.argmax(axis=0))
            return [
                Shade(f"regime {place}", _REGIMES[place], self._spans(likeliest == place))
                for place in range(len(regimes))
            ]
        bounds = [*self.marks("began"), float(self._x[-1])]
        if len(bounds) > _MOST_SEGMENTS:
            return []
        return [
            Shade(
                "every other segment", _SEGMENT, list(zip(bounds[::2], bounds[1::2], strict=False))
            )
        ]
