"""The stateful filters, and the contract they share.

A filter that takes several files is a package, with its class in `filter`. The package exports
that class and its steps' classes, and pickles may name them there. Its `fit` and `simulate` are
imported when first used, since most of them need scipy, which is slow to load.
"""

KINDS = {
    "changepoint": "Changepoint",
    "reset_lds": "ResetLDS",
    "switch_reset_lds": "SwitchResetLDS",
    "hlds": "HLDS",
    "cointegration": "IntermittentCointegration",
    "hmm": "HMM",
    "bessel": "BesselVolatility",
    "anomaly": "Anomaly",
}
"""Each kind names its module here, and maps to its class. A module is imported when first used."""
