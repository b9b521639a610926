"""What the state-space filters share."""

from .filter import USUAL_HAZARD as USUAL_HAZARD
from .filter import Fitted as Fitted
from .filter import StateSpace as StateSpace
from .filter import Step as Step
