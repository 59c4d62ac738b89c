"""Exponential smoothing of a series' latest values, which gives the engine a first forecast.

The constants of this package were chosen together, on the M3, hospital and car parts sets, in the
windows before the scored ones. Model files of formats 2 and 3 rely on them, so a change to one
needs a new format.
"""
