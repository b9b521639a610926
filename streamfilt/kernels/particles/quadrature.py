"""A smooth estimate of the likelihood, for sixteen sets of parameters at once, one in each lane.

A particle filter's estimate jumps as parameters change. Here the variance is taken to be Gamma
before each return, with the mean and variance that the exact move gives it, and a few quadrature
nodes stand in for the particles.
"""

import math

import numpy as np

from ..compile import entry, inner
from ..elementary import exp, log
from ..lanes import WIDTH, Lanes, full, maximum, sqrt, where
from ..memory import Address, Floats, Struct, address, allocate, load, store, view
from . import noise
from .layout import MODEL, TAPE_AT
from .moments import gamma_quantile
from .tape import TAPE, leg_of, take

PARAMETERS = tuple(MODEL.split())
REVERSION, DOF, VOL_OF_VOL, TAIL_DOF, LEVERAGE, MEAN, MEAN_VAR, PERSISTENCE, START, PRELUDE = range(
    len(PARAMETERS)
)

_COUNT = 10
_PLACES, _MASSES = np.polynomial.hermite_e.hermegauss(_COUNT)
_LOG_MASSES = np.log(_MASSES / _MASSES.sum())

# Rows of the workspace. Each of the first three begins a row for each node.
_VALUES, _WEIGHTS, _SHOCKS, _STEP, _LATENT = 0, _COUNT, 2 * _COUNT, 3 * _COUNT, 3 * _COUNT + 1


def workspace(dims: int) -> Floats:
    return allocate((_LATENT + 2 * dims) * WIDTH)


@inner
def _predict(model: Address, work: Address, dt: float, coupling: float) -> tuple[Lanes, Lanes]:
    """The mean and variance of the nodes after a move. See `moves` for its law.

    `coupling` scales the leverage, and is negative for the first move, which has the prelude.
    """
    elapsed = load(model, PRELUDE) + dt if coupling < 0.0 else full(dt)
    faded, vol_of_vol = load(model, REVERSION) * elapsed, load(model, VOL_OF_VOL)
    decay = exp(0.0 - faded)
    lasting = where(faded < 1e-5, 1.0 - 0.5 * faded, (1.0 - decay) / faded)
    spread = 0.25 * vol_of_vol * vol_of_vol * elapsed * lasting
    correlation = load(model, LEVERAGE) * max(coupling, 0.0)
    push, rest = correlation * sqrt(spread), 1.0 - correlation * correlation
    first = second = full(0.0)
    for node in range(_COUNT):
        shifted = sqrt(decay * load(work, _VALUES + node)) + push * load(work, _SHOCKS + node)
        weighted = load(work, _WEIGHTS + node) * shifted * shifted
        first += weighted
        second += weighted * shifted * shifted
    central = load(model, DOF) - 1.0
    mean = maximum(first + spread * maximum(rest + central, 0.0), noise.LEAST_VARIANCE)
    within = spread * (4.0 * first * rest + 2.0 * spread * (rest * rest + central))
    return mean, maximum(second - first * first + within, 0.0)


@inner
def _correct(
    model: Address, work: Address, tape: Struct, mean: Lanes, var: Lanes, stride: int
) -> Lanes:
    """Lay the nodes and weigh them by the tape's returns, whose log density is returned."""
    heavy, tail_dof = model[TAIL_DOF * WIDTH] > 0.0, load(model, TAIL_DOF)
    centre, latent = load(model, MEAN), address(work, _LATENT * WIDTH)
    wider = noise.widening(heavy, tail_dof)
    top = full(-math.inf)
    for node in range(_COUNT):
        value = gamma_quantile(mean, var, full(_PLACES[node]))
        distance, log_det, lean = noise.misfit(
            tape, tape.unit * value, centre, latent, stride, wider
        )
        weight = _LOG_MASSES[node] + noise.log_kernel(heavy, tail_dof, tape.seen, distance, log_det)
        top = maximum(top, weight)
        store(work, _VALUES + node, value)
        store(work, _WEIGHTS + node, weight)
        store(work, _SHOCKS + node, noise.normal_score(heavy, tail_dof, lean))
    mass = full(0.0)
    for node in range(_COUNT):
        store(work, _WEIGHTS + node, exp(load(work, _WEIGHTS + node) - top))
        mass += load(work, _WEIGHTS + node)
    for node in range(_COUNT):
        store(work, _WEIGHTS + node, load(work, _WEIGHTS + node) * (1.0 / mass))
    if stride:
        # The nodes share one Kalman filter, whose gain is the mean of those they would each have.
        own, gain = load(latent, 1) * leg_of(tape, 0).loading ** 2, full(0.0)
        for node in range(_COUNT):
            gain += load(work, _WEIGHTS + node) / (tape.unit * load(work, _VALUES + node) + own)
        expected = maximum(1.0 / gain - own, tape.unit * noise.LEAST_VARIANCE)
        distance = noise.misfit(tape, expected, centre, latent, stride, wider)[0]
        expected = noise.effective_variance(heavy, tail_dof, tape.seen, expected, distance)
        noise.correct_mean(tape, expected, centre, latent, stride)
    return top + log(mass) + noise.log_constant(heavy, tail_dof, tape.seen)


@entry("the fit of the Bessel volatility filter")
def likelihoods(
    state: Floats, models: Floats, series: Floats, dts: Floats, space: Floats, out: Floats
) -> None:
    """Run a fresh state's tape over the series, under (parameters, lanes) models.

    Adds to the last row of `out` each lane's log likelihood, and to the `WIDTH` rows before it the
    sum over steps of the outer product of the lanes' differences from lane 0.
    """
    tape = view(address(state, TAPE_AT), TAPE)
    model, work, sums = address(models, 0), address(space, 0), address(out, 0)
    latent, stride = address(work, _LATENT * WIDTH), WIDTH * int(models[MEAN_VAR, 0] > 0.0)
    for node in range(_COUNT):
        store(work, _VALUES + node, load(model, START))
        store(work, _WEIGHTS + node, 1.0 / _COUNT)
    for dim in range(tape.dims):
        store(latent, 2 * dim + 1, load(model, MEAN_VAR))
    waited, first, begun = 0.0, 0.0, False
    for step in range(len(series)):
        take(tape, address(series, step * tape.dims), dts[step])
        waited += tape.elapsed
        first = first if first > 0.0 else waited
        density = full(0.0)
        if tape.seen:
            # One move spans the steps that weighed nothing, but a shock leans on the first alone.
            coupling = math.sqrt(first / max(waited, 1e-300)) if begun else -1.0
            mean, var = _predict(model, work, waited, coupling)
            if stride:
                kept = exp(waited * log(load(model, PERSISTENCE)))
                noise.predict_mean(tape.dims, latent, stride, kept, load(model, MEAN_VAR))
            density = _correct(model, work, tape, mean, var, stride)
            store(work, _STEP, density)
            each = address(work, _STEP * WIDTH)
            for lane in range(WIDTH):
                store(sums, lane, load(sums, lane) + (each[lane] - each[0]) * (density - each[0]))
            waited, first, begun = 0.0, 0.0, True
        store(sums, WIDTH, load(sums, WIDTH) + density + tape.log_extra)


@entry("the returns of the Bessel volatility filter")
def returns(state: Floats, series: Floats, dts: Floats, values: Floats, loadings: Floats) -> None:
    """Write the legs that would weigh a state's particles, in the places of the series."""
    tape = view(address(state, TAPE_AT), TAPE)
    for step in range(len(series)):
        take(tape, address(series, step * tape.dims), dts[step])
        for dim in range(tape.dims if tape.seen else 0):
            values[step, dim], loadings[step, dim] = (
                leg_of(tape, dim).value,
                leg_of(tape, dim).loading,
            )
