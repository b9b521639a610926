"""The cointegration filter that needs no settings.

Each component is a Bayesian error-correction regression, run as a Kalman filter (`regressions`).
Ties of several speeds and two kinds of walk are its `regimes`. All share one moving noise variance
(`noise`), and a new component inherits what the others have learnt of the short-run dynamics and
the slope (`inheritance`). `step` joins them.
"""
