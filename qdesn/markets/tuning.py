"""Constants of the default price model.

benchmarks/markets_tuning.py tries other values for most of them, on the year before each published
test period.
"""

from dataclasses import dataclass


@dataclass
class Tuning:
    """Memories are half-lives, in days."""

    weights_memory: float = 365
    weights_penalty: float = 0.005  # on each input's weight, beside a diagonal of 1
    profile_penalty: float = 1.5  # higher, so that the profile takes only what the inputs leave
    profile_memory: float = 45
    holidays_abroad: float = 0.2  # what a region's holiday counts for across each border
    same_hour_days: int = 91  # of the kriging of each hour from that hour alone
    window_days: int = 14  # of the kriging, whose cost grows as its cube
    input_relevance: float = 0.5  # of each input in the kernel, beside the pressure
    projection_penalty: float = 300
    # The reservoir's states are multiplied by this in the projection, which loosens their ridge
    # penalty. With 1 or 3 instead, the loss changes by 0.2% at most.
    state_factor: float = 1.7
    projection_memory: float = 365
    row_weight: float = 0.25  # observations that an hour counts as, since a day's hours err alike
    largest_variance: float = 0.001  # that the readout may learn for a group's slopes


TUNING = Tuning()
