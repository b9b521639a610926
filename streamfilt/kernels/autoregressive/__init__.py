"""`Changepoint`'s autoregressive family: each segment is a regression on the values before.

`state` lays it out, `lags` keeps those values, and `regression` predicts and learns on lanes.
`noise` and `priors` hold what differs between a given prior and a learnt one, `alarms` decides
when to report, `step` joins them all, and Python calls `entries`.
"""
