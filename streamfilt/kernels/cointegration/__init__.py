"""Intermittent cointegration: components for tied segments and for loose ones, on one spread.

There are two models of a segment. `segments` is the conjugate one, which `step` runs, and
`adaptive` the one for a filter with no given noise. For both, `hedge` learns the slopes, `moves`
turns the legs into moves of the spread, `report` writes a step and its tape, and `backward` runs
over that tape.
"""
