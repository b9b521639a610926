"""With l ~ Gamma(shape, rate), c ~ N(0, 1/(strength l)) and each a ~ N(0, 1/(lag_strength l)):

y[t] - mean = c + a[1] (y[t-1] - mean) + ... + a[order] (y[t-order] - mean) + N(0, 1/l)
"""

from typing import Any

from ....errors import BadValueError, about
from ....kernels.autoregressive.state import MOST_LAGS
from ...arguments import whole
from ...families.contract import BaseFamily

FAMILY = BaseFamily(
    __package__,
    keys=("mean", "strength", "lag_strength", "shape", "rate"),
    signed=("mean",),
    unit_prior={"mean": 0.0, "strength": 1.0, "lag_strength": 1.0, "shape": 2.0, "rate": 2.0},
    hazard=0.001,
    refit_share=0.1,  # a window holds about one change, which says little of their rate
)


def check_order(order: Any, family: BaseFamily) -> int | None:
    if order is None:
        return None
    if family is not FAMILY:
        raise BadValueError(about("order", "needs the autoregressive family"))
    return whole("order", order, 1, MOST_LAGS)
