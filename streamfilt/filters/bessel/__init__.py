"""The Bessel-volatility particle filter."""

from .filter import BesselStep as BesselStep
from .filter import BesselVolatility as BesselVolatility
