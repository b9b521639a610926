"""The anomaly filter."""

from .filter import Anomaly as Anomaly
from .steps import AnomalyStep as AnomalyStep
