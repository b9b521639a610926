"""The model that `trend` and `poisson` have with a learnt prior; `kernels.adaptive` is its step.

core        runs, smooths and stores the columns
column      Python's view of one column's state
review      what is done between steps, now and then: `slots`, `season` and `peaks`
restart     sets the segments going again when a review has changed the model
storage     a column in a snapshot, and one from a snapshot of format version 1
"""
