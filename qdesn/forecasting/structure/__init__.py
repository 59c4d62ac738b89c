"""The structural model: a series as a level, drifting seasons, and the effects of its covariates.

The level and the seasons are a Gaussian process, whose variances are learnt for each series and
drawn towards those of the others. It gives the engine a second first forecast, at little cost for
any horizon. The constants of this package were chosen on the twelve tasks of fev-bench and on the
sets of series, in the windows before the scored ones.
"""
