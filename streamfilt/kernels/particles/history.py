"""Fixed-lag smoothing: a particle weighs what its descendants weigh `lag` steps later.

A history is a ring of lag + 1 frames. A frame is a block that holds a `FRAME` record, a row of
variances, and a row of the ancestors chosen after that step.
"""

from ..compile import inner
from ..lanes import WIDTH
from ..memory import Address, Floats, Struct, address, allocate, load, store, struct, view
from .layout import SCRATCH, VARIANCES, WEIGHTS, row_of
from .summary import summarise

FRAME = struct(floats="unit bar", integers="resampled")


def create(stride: int, lag: int) -> Floats:
    return allocate((lag + 1) * (2 * stride + WIDTH))


@inner
def ancestors_of(cloud: Struct, frame: Struct) -> Address:
    return address(frame, WIDTH + cloud.stride)


@inner
def frame_of(cloud: Struct, history: Floats, step: int) -> Struct:
    size = 2 * cloud.stride + WIDTH
    return view(address(history, step % (len(history) // size) * size), FRAME)


@inner
def backdate(cloud: Struct, history: Floats, step: int, steps: int, unit: float) -> None:
    """Give the frames of so many steps before this one the unit that a jump has brought."""
    lag = len(history) // (2 * cloud.stride + WIDTH) - 1
    for past in range(max(step - min(steps, lag), 0), step):
        frame_of(cloud, history, past).unit = unit


@inner
def look_back(
    cloud: Struct, history: Floats, step: int, unit: float, bar: float, table: Floats
) -> None:
    """Record this step, and overwrite the summary of the step that is now `lag` old. The table's
    last step overwrites all those that are left."""
    blocks, lag = cloud.stride // WIDTH, len(history) // (2 * cloud.stride + WIDTH) - 1
    frame = frame_of(cloud, history, step)
    frame.unit, frame.bar, frame.resampled = unit, bar, 0
    weights, spare = row_of(cloud, SCRATCH), row_of(cloud, SCRATCH + 1)
    for block in range(blocks):
        store(address(frame, WIDTH), block, load(row_of(cloud, VARIANCES), block))
        store(weights, block, load(row_of(cloud, WEIGHTS), block))
    for past in range(step - 1, max(step - lag, 0) - 1, -1):
        frame = frame_of(cloud, history, past)
        variances, ancestors = address(frame, WIDTH), ancestors_of(cloud, frame)
        if frame.resampled:
            for block in range(blocks):
                store(spare, block, 0.0)
            for i in range(cloud.count):
                spare[int(ancestors[i])] += weights[i]
            weights, spare = spare, weights
        if past == step - lag or step == len(table) - 1:
            out = address(table, past * table.shape[1])
            summarise(variances, weights, blocks, frame.unit, frame.bar, out)
