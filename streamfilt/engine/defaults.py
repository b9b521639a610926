"""The engine's defaults and limits. They stand apart so that --help need not import numpy."""

EVENT_TYPES = ("step", "change", "smoothed", "refit", "gap", "rejected")
TRANSFORMS = ("log", "diff", "log_return")
AGGREGATES = ("last", "mean", "sum", "min", "max")
LATE_POLICIES = ("keep", "reject")

LAG = 50
SMOOTH_EVERY = 200
WINDOW = 1000
REFIT_EVERY = 1000
CHECKPOINT_SECONDS = 1.0

EVENTS_AT_ONCE = 10_000
"""Once this many events are in hand, they are delivered before more are made."""

PROMPT_KEYS = 64
"""A key that opens when so many others are open has its smoothing staggered."""

FAR_SECONDS, FAR_LENGTHS = 3600, 100
"""A record is far ahead if it leaps by more than both this time and so many bars or expiries."""

MAX_WORKERS = 256
MAX_KEYS = 100_000
MAX_KEY_LENGTH = 1000
MAX_WINDOW = 1_000_000
MAX_HELD = 1_000_000
"""How many records of one series may wait for `lateness` to pass."""
