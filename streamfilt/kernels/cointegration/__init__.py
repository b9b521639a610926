"""Intermittent cointegration: components for tied segments and for loose ones, on one spread.

`hedge` turns the legs into moves of the spread, `segments` scores them, `step` joins the two
through the reset recursion, and `backward` runs over the tape that it writes.
"""
