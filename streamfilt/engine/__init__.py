"""Records in, events out.

    source > admit > [shape > step > emit, on each worker] > merge > sinks

`core.Engine` joins the stages, which pass one another the tables of `columns`. `run` drives it.
"""
