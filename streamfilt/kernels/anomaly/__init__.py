"""`Anomaly`'s step. Each column has `Changepoint`'s adaptive model, and a detector that reads it.

    state       lays the memory out, with a lane for each statistic
    baseline    the slow level and gain that an anomaly is measured from, and the statistics' inputs
    limits      sets each statistic's limit from its scale and from its own recent maxima
    step        compares the two, and follows episodes
    entries     are what Python calls

The model's segments take a dip for a new level within a few steps. The baseline does not: it stands
still for as long as an episode lasts.
"""
