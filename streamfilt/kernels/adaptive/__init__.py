"""`Changepoint` with a learnt prior, for the `trend` and `poisson` families.

It is the reset recursion of `changepoint` on one column, with more around each step:

    season      finds the observation's slot, and the season's value there
    lines       the segments of numbers, and `counts` those of counts; either is the step's `model`
    noise       learns the stream's noise, which `relearn` does afresh
    alarms      decides which changes are worth an alarm, by the bar that `surprises` sets
    jobs        notices a short part of the season that has stopped
    columns     runs one such filter on each column of a vector, and joins their alarms

Between steps, a review runs `periods` and `peaks` over the history. `state` lays the memory out,
and `entries` are what Python calls.
"""
