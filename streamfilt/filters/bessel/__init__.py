"""The Bessel-volatility particle filter."""

from .filter import BesselVolatility as BesselVolatility
from .step import BesselStep as BesselStep
