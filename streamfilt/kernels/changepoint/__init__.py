"""`Changepoint`: the reset recursion on segments of any family.

`state` lays the memory out, `step` takes an observation, `entries` are what Python calls, and
`smooth` is the backward pass. They are handed a family's module.

`independent` and `wishart` join the dimensions of an observation. Each defines `fresh`, `predict`,
`learn` and `moments` for a whole vector, `scratch_rows`, and ONE_COUNT, which says whether its
dimensions share one count of values.
"""
