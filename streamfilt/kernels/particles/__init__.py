"""Particle filtering of a variance that follows a squared Bessel process.

`generator`, `moves` and `resampling` know nothing of the observations, and serve any sampler. They
work on rows: runs of floats, one for each particle, padded to whole blocks of lanes.

`bessel` is the step. `outlook` gives it forecasts, from `moments` and `risk`. `adaptive` adds the
default model's `learner`, `calendar` and `jumps`.
"""
