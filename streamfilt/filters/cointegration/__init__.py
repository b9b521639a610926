"""The cointegration filter."""

from .filter import CointegrationStep as CointegrationStep
from .filter import IntermittentCointegration as IntermittentCointegration
from .filter import Segment as Segment
