"""The state-space filters: Kalman filters as components, with a set for each regime.

`switching` serves the reset LDS (one regime), the switch-reset LDS, the HMM (no continuous state)
and the HLDS whose state resets. `shared` serves the HLDS whose components share one Kalman filter.
"""
