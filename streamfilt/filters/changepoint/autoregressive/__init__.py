"""The autoregressive family. Its segments share the latest values, so it has a core of its own."""

from .core import AutoregressiveCore as AutoregressiveCore
from .family import FAMILY as FAMILY
from .family import check_order as check_order
