"""The changepoint filter."""

from .filter import Changepoint as Changepoint
from .steps import ChangepointStep as ChangepointStep
