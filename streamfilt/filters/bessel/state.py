"""Makes, saves and loads the state of a `BesselVolatility`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...kernels.memory import Floats, peek
from ...kernels.particles import calendar, jumps, layout, learner, moments, regime, tape
from ...kernels.particles.resampling import SCHEMES
from ..snapshots import load_fields, load_floats, save_fields, save_floats
from . import adaptive, model

_GIVEN_LEVEL_WEIGHT = 20.0  # as many returns
_LEG_FIELDS = ("last", "span")
_FORECAST_FIELDS = ("offset", "offset_var", "strayed")
_PARTICLE_ROWS = slice(layout.LOG_WEIGHTS, layout.LATENT)
_LEARNT_ROWS = slice(learner.POINT, learner.RATE)
_JUMP_ROWS = slice(jumps.VARIANCES, None)


def create(given: Mapping[str, Any], dims: int) -> Floats:
    adapts = model.is_adaptive(given)
    state = layout.create(given["particles"], dims, given["mean_var"] > 0.0, adapts, given["seed"])
    cloud, _, alarm, reader, legs, rows, latent = layout.parts(state)
    for name, value in model.parameters(given).items():
        cloud[name] = value
    cloud["scheme"], cloud["risk_level"] = SCHEMES.index(given["resampling"]), given["risk_level"]
    rows[layout.VARIANCES] = layout.belief(state)[moments.MEAN] = cloud["start"]
    latent[:, 1] = legs["offset_var"] = given["mean_var"]
    layout.belief(state)[moments.SHOCK_SQUARE] = 1.0
    for name in ("adaptation", "time_share", "mean"):
        reader[name] = given[name]
    reader["input"] = tape.INPUTS.index(given["input"])
    reader["learning"] = model.learns_level(given)
    if level := model.level_of(given):
        reader["level"], reader["weight"] = level, _GIVEN_LEVEL_WEIGHT
    alarm["high_multiple"], alarm["threshold"] = given["high_multiple"], given["threshold"]
    alarm["learning"] = model.learns_level(given) or not given["reversion"]
    if adapts:
        adaptive.prepare(state, given)
    return state


def save(state: Floats) -> dict[str, Any]:
    parts = layout.parts(state)
    return {
        "cloud": save_fields(parts.cloud, layout.PROGRESS),
        "regime": save_fields(parts.regime, regime.LEARNT),
        "tape": save_fields(parts.tape, (*tape.LEARNT, "activity")),
        "legs": save_fields(parts.legs, _LEG_FIELDS + _FORECAST_FIELDS),
        "generator": parts.generator.view(np.uint64).astype("<u8").tobytes(),
        "particles": save_floats(parts.rows[_PARTICLE_ROWS]),
        "latent": save_floats(parts.latent),
        "moments": save_floats(layout.belief(state)),
        "adaptive": _save_adaptive(state) if parts.cloud["adaptive"][0] else None,
    }


def _save_adaptive(state: Floats) -> dict[str, Any]:
    parts = layout.adaptive_parts(state)
    tables = calendar.arrays(parts.calendar_memory) if parts.calendar["steps"][0] else {}
    return {
        "learner": save_fields(parts.learner, learner.LEARNT),
        "parameters": save_floats(parts.learner_rows[_LEARNT_ROWS]),
        "jumps": save_fields(parts.jumps),
        "ladder": save_floats(parts.jump_rows[_JUMP_ROWS]),
        "calendar": save_fields(parts.calendar, calendar.LEARNT),
        "tables": {name: save_floats(table) for name, table in tables.items()},
    }


def load(state: Floats, saved: dict[str, Any]) -> None:
    parts = layout.parts(state)
    load_fields(parts.cloud, saved["cloud"], layout.PROGRESS)
    load_fields(parts.regime, saved["regime"], regime.LEARNT)
    load_fields(parts.tape, saved["tape"], tape.LEARNT)
    load_fields(parts.legs, saved["legs"], _LEG_FIELDS)
    parts.generator.view(np.uint64)[:] = np.frombuffer(saved["generator"], "<u8")
    load_floats(parts.rows[_PARTICLE_ROWS], saved["particles"])
    # One dimension's rows may stand for all: `_set_shape` widens a filter that has no values.
    parts.latent[:] = np.frombuffer(saved["latent"], "<f8").reshape(-1, *parts.latent.shape[1:])
    if "moments" not in saved:  # format version 1
        _sum_up(state)
        return
    load_fields(parts.tape, saved["tape"], ("activity",))
    load_fields(parts.legs, saved["legs"], _FORECAST_FIELDS)
    load_floats(layout.belief(state), saved["moments"])
    if parts.cloud["adaptive"][0]:
        _load_adaptive(state, saved["adaptive"])


def _load_adaptive(state: Floats, saved: dict[str, Any]) -> None:
    parts = layout.adaptive_parts(state)
    load_fields(parts.learner, saved["learner"], learner.LEARNT)
    load_floats(parts.learner_rows[_LEARNT_ROWS], saved["parameters"])
    load_fields(parts.jumps, saved["jumps"])
    load_floats(parts.jump_rows[_JUMP_ROWS], saved["ladder"])
    load_fields(parts.calendar, saved["calendar"], calendar.LEARNT)
    for name, table in calendar.arrays(parts.calendar_memory).items() if saved["tables"] else ():
        load_floats(table, saved["tables"][name])


def take_level(state: Floats, given: Mapping[str, Any]) -> None:
    """Give loaded state the level of these arguments, unless it learns its own."""
    parts, level = layout.parts(state), model.level_of(given)
    held = float(parts.tape["level"][0])
    if level and held != level and not (held and model.learns_level(given)):
        # The particles keep their variances, as multiples of another level.
        parts.rows[layout.VARIANCES] *= (held or level) / level
        parts.tape["level"] = level
        _sum_up(state)


def take_logs(state: Floats) -> None:
    """Let state that has read prices go on with their logarithms."""
    legs = layout.parts(state).legs
    legs["last"] = np.log(legs["last"])


def take_place(state: Floats, earlier: Floats) -> None:
    """Give a fresh state the index and the last values of another."""
    parts, was = layout.parts(state), layout.parts(earlier)
    parts.cloud["index"] = parts.regime["candidate"] = was.cloud["index"]
    parts.legs["last"] = was.legs["last"]


def open_starts(state: Floats) -> set[int]:
    starts = {peek(state, layout.REGIME_AT, regime.REGIME, "candidate")}
    if peek(state, 0, layout.CLOUD, "adaptive"):
        starts.add(int(layout.adaptive_parts(state).jumps["start"][0]))
    return starts


def _sum_up(state: Floats) -> None:
    """Work out from the particles what a step leaves for the next forecast."""
    parts, belief = layout.parts(state), layout.belief(state)
    weights, v = np.exp(parts.rows[layout.LOG_WEIGHTS]), parts.rows[layout.VARIANCES]
    shocked, shocks, mean = parts.cloud["shocked"][0], parts.rows[layout.SHOCKS], weights @ v
    pulls = np.sqrt(v) * shocks * shocked
    belief[moments.MEAN], belief[moments.VAR] = mean, weights @ (v - mean) ** 2
    belief[moments.PULL], belief[moments.CROSS] = weights @ pulls, weights @ (pulls * (v - mean))
    belief[moments.SHOCK_SQUARE] = weights @ shocks**2 if shocked else 1.0
    for leg, (offsets, variances) in zip(parts.legs, parts.latent, strict=False):
        leg["offset"] = weights @ offsets
        leg["offset_var"] = weights @ (variances + (offsets - leg["offset"]) ** 2)
