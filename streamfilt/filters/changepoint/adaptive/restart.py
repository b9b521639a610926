"""Sets the segments going again when a review has changed the model.

What the components learnt under the old model means nothing under the new. All of them take the
statistics of the latest values, and keep their weights and starts, which the smoother needs.
"""

import numpy as np

from ....fitting.seasons import medians
from ....kernels import components
from ....kernels.adaptive import counts
from ....kernels.adaptive import line_components as lines
from ....kernels.adaptive.entries import relearn_noise
from ....kernels.densities import COUNT, SUM, gamma_ratio
from ....kernels.memory import Floats
from .column import Column

FOR_NOISE = 300
_FOR_LEVEL = 64
_FEWEST = 4


def forget_surprises(column: Column, size: float) -> None:
    """Those up to a size, which the model now explains."""
    surprises = column["surprises"]
    surprises["size"] *= surprises["size"] > size
    column["record"]["sloping"] = 0.0


def set_rows(column: Column, rows: dict[int, float]) -> None:
    """Give all components these statistics."""
    table = components.read(column.components)
    for row, value in rows.items():
        table[components.OWN - components.WEIGHT + row] = value
    components.write(column.components, table)


def reset_gains(column: Column, gain: float) -> None:
    column["segment"]["gain"] = gain
    if column.model.HAS_GAIN:
        set_rows(column, {lines.GAIN: gain, lines.GAIN_LEVEL: 0.0, lines.GAIN_SLOPE: 0.0})


def _begin(column: Column, values: Floats) -> None:
    """Relearn the noise, and give up any change that was being weighed."""
    relearn_noise(column.state, values, np.empty(len(values)))
    noise, alarm, record = column["noise"], column["alarm"], column["record"]
    noise["last"] = noise["earlier"] = values[-1] + column["peaks"]["last_offset"]
    noise["seen"] = max(noise["seen"], len(column["times"]))
    alarm["since"], alarm["certain_at"] = column.index - 1, 0
    record["start"] = record["size"] = record["status"] = record["origin_until"] = 0
    record["missed_slot"] = record["missed_index"] = 0


def restart_lines(column: Column, values: Floats) -> None:
    """From the latest values less their season and peaks, with NaN for a missing one."""
    seen = np.flatnonzero(values == values)[-FOR_NOISE:]
    slots: Floats = seen.astype(np.float64) - (len(values) - 1.0)
    values = values[seen]
    if len(values) >= _FEWEST:
        _begin(column, values)
    else:  # too few to go on, so the level stays as it was
        values, slots = np.full(_FEWEST, column["segment"]["level"]), np.arange(1.0 - _FEWEST, 1.0)
    noise, season, segment = column["noise"], column["season"], column["segment"]
    values, slots = values[-_FOR_LEVEL:], slots[-_FOR_LEVEL:]
    count, half, centre = len(values), len(values) // 2, slots.mean()
    slope = medians((values[-half:] - values[:half]) / (slots[-half:] - slots[:half]))
    level, phi = medians(values - slope * slots), noise["correlation"]
    # Medians are about half as efficient as means.
    spread = 2.0 * min(1.0 / (1.0 - phi) ** 2, count)
    slope_var = spread / ((slots - centre) ** 2).sum()
    if season["bins"] and not noise["variance"]:  # an exact season still gives values a density
        noise["variance"] = noise["floor"] = noise["bare_floor"] = noise["resolution"] ** 2
        noise["width"] = 3.0 * noise["resolution"]
    variance = max(noise["variance"], noise["floor"], noise["resolution"] ** 2, 1e-200)
    rows = {
        COUNT: count,
        lines.LEVEL: level,
        lines.SLOPE: slope,
        lines.LEVEL_VAR: spread / count + slope_var * centre**2,
        lines.CROSS_VAR: -slope_var * centre,
        lines.SLOPE_VAR: slope_var,
        lines.SCATTER: count * noise["variance"] * (1.0 + phi),
        lines.RATIO: gamma_ratio(lines.SHAPE + count / 2),
        lines.LAST: values[-1] + segment["gain"] * season["value"],
        lines.LAST_VAR: 1.0,
        lines.TILT: 0.5,
        lines.TILT_ODDS: lines.LEAST_TILT_ODDS,
    }
    if season["bins"] or column["peaks"]["count"]:
        settled = 1.0 / (count * season["swing"] ** 2 + variance)
        rows |= {
            lines.GAIN: segment["gain"],
            lines.GAIN_VAR: settled + season["gain_noise"] * season["period"] / variance,
            lines.GAIN_LEVEL: 0.0,
            lines.GAIN_SLOPE: 0.0,
            lines.SHARE_1: column.fresh[lines.SHARE_1],
            lines.SHARE_2: column.fresh[lines.SHARE_2],
        }
    set_rows(column, rows)
    segment["level"], segment["slope"], segment["residual"] = level, noise["drift"], 0.0
    segment["variance"] = variance


def restart_counts(column: Column, values: Floats, profile: Floats | None) -> None:
    """From the latest counts, and the profile at each if there is a season."""
    exposures = np.ones(len(values))
    if profile is not None:
        exposures = np.maximum(1.0 + profile / column["season"]["base"], counts.LEAST_EXPOSURE)
    values, exposures = values[seen := values == values], exposures[seen]
    if len(values) < _FEWEST:
        return
    _begin(column, values / exposures)
    total, exposure = values[-_FOR_LEVEL:].sum(), exposures[-_FOR_LEVEL:].sum()
    count = min(len(values), _FOR_LEVEL)
    set_rows(column, {COUNT: count, SUM: total, counts.EXPOSURE: exposure})
    segment, means = column["segment"], exposures * (counts.SHAPE + values.sum()) / exposures.sum()
    segment["level"] = (counts.SHAPE + total) / exposure
    segment["excess"], segment["rate"] = ((values - means) ** 2 / means).mean(), means.mean()
    segment["dispersion"] = max(segment["excess"] - 1.0, 0.0) / segment["rate"]
