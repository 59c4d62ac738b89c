"""Checks of inputs against their own past and against each other.

Each verdict rests on earlier values alone, so later data never changes it. The checks take plain
arrays, and know neither the length of a step nor the unit.
"""
