"""The changepoint filter."""

from .filter import Changepoint as Changepoint
from .filter import ChangepointStep as ChangepointStep
