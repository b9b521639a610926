"""Checks models, and spells them out as matrices."""

from collections.abc import Mapping, Sequence
from inspect import signature
from typing import Any

import numpy as np

from ...fitting.system import MATRICES, System
from ...kernels.memory import Floats
from .. import models
from ..arguments import covariance, one_of, table, within
from ..models import MOST_STATES, Model
from ..observations import Shape

ANCHORED = ("local_level", "local_trend", "seasonal")
_SETTINGS = {name: tuple(signature(getattr(models, name)).parameters) for name in models.__all__}

# The variance of a state at a reset, in multiples of the noise variance.
_ANY_LEVEL, _NEW_SLOPE, _NEW_SEASON = 1e4, 0.01, 1e3


def check_model(model: Any) -> Model:
    """A model as plain data: a builder's result, its kind alone, or a mapping of matrices."""
    if isinstance(model, str):
        model = {"kind": model}
    if not isinstance(model, Mapping):
        raise TypeError(
            "a model is a mapping of matrices, or the result of a call such as "
            "streamfilt.models.local_level()"
        )
    given = dict(model)
    if "kind" not in given:
        return _check_matrices(given)
    builder = getattr(models, one_of("model", given.pop("kind"), models.__all__))
    for name in given:
        one_of(f"setting of {builder.__name__}", name, _SETTINGS[builder.__name__])
    if builder is models.seasonal and "period" not in given:
        raise ValueError(
            "a seasonal model needs its period in steps: use streamfilt.models.seasonal(7), or in "
            'a settings file model = { kind = "seasonal", period = 7 }'
        )
    built: Model = builder(**given)
    return built


def _check_matrices(given: Model) -> Model:
    arrays = {one_of("model entry", name, MATRICES): table(name, given[name]) for name in given}
    if absent := [name for name in MATRICES if name not in arrays and "offset" not in name]:
        raise ValueError(f"the model also needs {', '.join(absent)}")
    sizes = {
        "n": len(np.atleast_2d(arrays["transition"])),
        "d": len(np.atleast_2d(arrays["emission"])),
    }
    if not 1 <= min(sizes.values()) <= max(sizes.values()) <= MOST_STATES:
        raise ValueError(f"a model has from 1 to {MOST_STATES} states and dimensions")
    checked = {}
    for name, axes in MATRICES.items():
        shape = tuple(sizes[axis] for axis in axes)
        array = np.array(arrays.get(name, np.zeros(shape)), ndmin=len(shape))
        if array.shape != shape:
            raise ValueError(f"the model's {name} must have the shape {shape}, not {array.shape}")
        if name.endswith("cov"):
            covariance(f"the model's {name}", array)
        checked[name] = array.tolist()
    return checked


def implied_shape(specs: Sequence[Model]) -> Shape | None:
    """The shape of observation that the regimes' models agree on, if they fix one."""

    def needs(model: Model) -> tuple[Any, ...]:
        sizes = () if "kind" in model else (len(model["emission"]), len(model["transition"]))
        return sizes, model.get("kind") in ANCHORED, model.get("order"), model.get("regressors")

    if len(set(map(needs, specs))) > 1:
        raise ValueError(
            "the regimes' models must be of one sort: matrices of one size, models with a level, "
            "ARMA models, or drifting models of one order"
        )
    sizes, _, _, regressors = needs(specs[0])
    if regressors:
        return (1 + regressors,)
    return (sizes[0],) if sizes and sizes[0] > 1 else None


def _anchored(model: Model) -> System:
    """In multiples of the noise variance, with NaN for what is learnt."""
    size = {"local_level": 1, "local_trend": 2}.get(model["kind"]) or model["period"]
    transition, emission = np.eye(size), np.eye(1, size)
    wander, reset = np.zeros(size), np.full(size, _NEW_SEASON)
    wander[0], reset[0] = np.nan if model["wander"] is None else model["wander"], _ANY_LEVEL
    if model["kind"] == "local_trend":
        transition[0, 1], wander[1], reset[1] = 1.0, model["slope_wander"], _NEW_SLOPE
    elif model["kind"] == "seasonal":
        transition[1:, 1:] = np.eye(size - 1, k=-1)
        transition[1, 1:], emission[0, 1], wander[1] = -1.0, 1.0, model["season_wander"]
    return _block(
        transition, np.diag(wander), emission, model["noise_var"] or np.nan, np.diag(reset)
    )


def _arma(model: Model) -> System:
    """The state is the last values of the pure autoregression, of which y is a moving average."""
    size = max(len(model["ar"]), len(model["ma"]) + 1)
    transition, emission = np.eye(size, k=-1), np.eye(1, size)
    transition[0, : len(model["ar"])] = model["ar"]
    emission[0, 1 : 1 + len(model["ma"])] = model["ma"]
    shock = np.diag(np.eye(size)[0] * model["noise_var"])
    stationary, power = shock, transition
    for _ in range(64):  # each turn doubles the number of terms of the sum of A^k Q A'^k
        stationary, power = stationary + power @ stationary @ power.T, power @ power
    system = _block(transition, shock, emission, 0.0, stationary)
    return system._replace(emission_offset=np.array([model["mean"]]))


def _drifting(model: Model) -> System:
    size = model.get("order") or 1 + model["regressors"]
    eye, reset = np.eye(size), model.get("reset_var", 0.25)
    return _block(eye, eye * model["drift_var"], np.eye(1, size), model["noise_var"], eye * reset)


def _block(
    transition: Floats, cov: Floats, emission: Floats, noise: float, reset: Floats
) -> System:
    zeros = np.zeros(len(transition))
    return System(transition, zeros, cov, emission, np.zeros(1), np.array([[noise]]), zeros, reset)


def spell_out(specs: Sequence[Model], dims: int) -> list[System]:
    """Each regime's matrices. A builder's are padded to one size, and repeated by dimension."""
    if "kind" not in specs[0]:
        return [System(*(np.array(model[name]) for name in MATRICES)) for model in specs]
    makers = {"arma": _arma} | dict.fromkeys(ANCHORED, _anchored)
    blocks = [makers.get(model["kind"], _drifting)(model) for model in specs]
    size = max(len(block.transition) for block in blocks)
    if size * dims > MOST_STATES:
        raise ValueError(
            f"this model on vectors of {dims} would have {size * dims} states, and the most is "
            f"{MOST_STATES}; a series goes to update_many"
        )

    return [_repeated(block, size, dims) for block in blocks]


def _repeated(block: System, size: int, dims: int) -> System:
    """A system of one dimension, padded with zeros to `size` states, once for each dimension."""
    if dims == 1 and len(block.transition) == size:
        return block
    arrays = []
    for array, axes in zip(block, MATRICES.values(), strict=True):
        strides = [size if axis == "n" else 1 for axis in axes]
        whole = np.zeros([stride * dims for stride in strides])
        for dim in range(dims):
            spans = zip(strides, array.shape, strict=True)
            whole[tuple(slice(dim * stride, dim * stride + have) for stride, have in spans)] = array
        arrays.append(whole)
    return System(*arrays)


def learns_noise(model: Model) -> bool:
    return "noise_var" in model and model["noise_var"] is None


def usual_outlier_rate(given: float | None, learnt: bool) -> float:
    """A model that its user has spelt out is taken at its word, and so has no outliers."""
    return within("outlier_rate", 0.02 * learnt if given is None else given, 0.0, 0.5)
