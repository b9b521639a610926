"""Ready-made models for `ResetLDS`, `SwitchResetLDS` and `HLDS`, as plain data.

docs/state-space.md describes them.
"""

from .filters.models import (
    arma,
    drifting_ar,
    drifting_regression,
    local_level,
    local_trend,
    seasonal,
)

__all__ = ["arma", "drifting_ar", "drifting_regression", "local_level", "local_trend", "seasonal"]
