"""Fresh states, kept so that the next filter like one need only copy it.

Laying a state out takes far longer than that, and a refit makes several filters that are alike.
"""

from collections.abc import Callable, Hashable

from ..kernels.memory import Floats, duplicate

_MOST_KEPT = 32
_LONGEST_KEPT = 1 << 15  # floats

_kept: dict[Hashable, Floats] = {}


def fresh(key: Hashable, create: Callable[[], Floats]) -> Floats:
    """What `create` returns, which must depend on the key alone. Any thread may call this."""
    template = _kept.get(key)
    if template is None:
        template = create()
        if len(template) > _LONGEST_KEPT:
            return template
        if len(_kept) >= _MOST_KEPT:
            _kept.clear()
        _kept[key] = template
    return duplicate(template)
