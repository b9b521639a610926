"""What a segment of `Changepoint` can be: one module for each family, on one dimension.

A family's statistics are rows of a block, and row 0 counts the values it has taken. It defines:

    ROWS                         how many rows it has
    PRIOR                        a record of its hyperparameters
    LEARNT                       their values, where these do not depend on the stream
    NEEDS_SCALE                  whether a stream must vary before it can be predicted
    ANCHORED                     whether, under a learnt prior, a first value sets the level
    fresh(prior)                 the statistics of an empty segment
    adapt(prior, scale)          set the rest of a learnt prior from the stream's scale
    broad(scale, y)              the density of a segment's first value, under a learnt prior
    predict(block, prior, y)     the density of y in each component
    learn(block, prior, y, fits) move on one step, taking y in where `fits`
    moments(block, prior)        the posterior means of the level, the precision and the slope

A density is a pair (factor, exponent) worth factor * exp(exponent).

`independent` and `wishart` join the dimensions of an observation. Each defines `fresh`, `predict`,
`learn` and `moments` for a whole vector, `scratch_rows`, and ONE_COUNT, which says whether its
dimensions share one count of values.
"""
