"""`Changepoint`: the reset recursion on segments of any family.

`state` lays the memory out, `step` takes an observation, `entries` are what Python calls, and
`smooth` is the backward pass.
"""
