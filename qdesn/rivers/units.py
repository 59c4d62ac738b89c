"""A river's time step and unit, as the checks and the report count and name them."""

import pandas as pd

from qdesn.wording import amount, counted

STEP = pd.Timedelta(days=1)
STEP_NAME = "day"
STEPS_A_YEAR = pd.Timedelta(days=365) // STEP
UNIT = "m³/s"


def steps_text(count: int) -> str:
    """The length of so many steps, as in "3 days"."""
    return counted(int(count), STEP_NAME)


def flow_text(flow: float) -> str:
    """As in "2,400 m³/s"."""
    return f"{amount(flow)} {UNIT}"


def rows_of(times: pd.Index, start: pd.Timestamp) -> pd.Index:
    """The steps from `start` to each time."""
    return (times - start) // STEP
