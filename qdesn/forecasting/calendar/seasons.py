"""Which seasons a series shows, and the columns that describe them."""

from collections.abc import Sequence

import numpy as np
from scipy.special import fdtrc

from qdesn.errors import QdesnError
from qdesn.features.calendars import waves
from qdesn.forecasting.calendar.timeline import Timeline
from qdesn.forecasting.data.record import Record
from qdesn.forecasting.settings import Features, Season

_FALSE_ALARM = 0.001  # the chance that one test finds a season in noise
_FEWEST_CYCLES = 1.5
# The longest seasons that get a lagged value: of a whole number of steps, and of any other length.
_LONGEST_LAGGED, _LONGEST_ROUNDED = 700, 60
_STEPS_OF_A_DAY = 24, 48, 96


def harmonics(phases: np.ndarray, periods: tuple[float, ...], most: int = 6) -> np.ndarray:
    """Sines and cosines (time, column) of each season: fewer for long ones, which repeat less."""
    columns = [np.empty((len(phases), 0))]
    for phase, period in zip(phases.T, periods, strict=True):
        count = min(int(period // 2), most if lagged_periods((period,)) else 2, most)
        columns.append(waves(phase, count))
    return np.hstack(columns)


def lagged_periods(periods: tuple[float, ...]) -> list[int]:
    """The seasons for which the value one season back is worth a column, in whole steps.

    A year of 52.18 weeks is one; a year of 365.25 days is not, since one day says too little.
    """
    return [
        round(p) for p in periods if p <= (_LONGEST_LAGGED if p == round(p) else _LONGEST_ROUNDED)
    ]


def whole_periods(periods: Sequence[float]) -> list[tuple[int, int]]:
    """The place of each season, shortest first, and its length in whole cycles of the one below.

    So the day that counts as a year ago is the same day of the week.
    """
    found = []
    shorter = 1
    for place in np.argsort(periods).tolist():
        is_whole = periods[place] == round(periods[place])
        shorter = round(periods[place]) if is_whole else round(periods[place] / shorter) * shorter
        found.append((place, shorter))
    return found


def choose_seasons(
    settings: Features, target: np.ndarray | None, timeline: Timeline
) -> tuple[Season, ...]:
    """The seasons that the settings name, or else those that the series shows.

    With no series, for a model that weighs them itself: all of the clock's, and the week beside a
    season that has the steps of a day.
    """
    if settings.seasons is None:
        return tuple(timeline.calendar_seasons()) if target is None else _detect(target, timeline)
    for season in settings.seasons:
        if isinstance(season, str) and season not in timeline.calendar_seasons():
            raise QdesnError(
                f"the season {season!r} needs dates, at least two steps to the {season}. "
                "Leave it out, or give its length in steps."
            )
    if target is None and len(settings.seasons) == 1 and settings.seasons[0] in _STEPS_OF_A_DAY:
        return settings.seasons[0], 7 * settings.seasons[0]
    return settings.seasons


def shown_seasons(record: Record) -> list[int]:
    """The places of the record's seasons that its target shows."""
    return _shown(record.target, record.phases, record.periods)


def _detect(target: np.ndarray, timeline: Timeline) -> tuple[Season, ...]:
    seasons = timeline.calendar_seasons()
    periods = [timeline.period(season) for season in seasons]
    return tuple(seasons[p] for p in _shown(target, timeline.phases(len(target), seasons), periods))


def _shown(target: np.ndarray, phases: np.ndarray, periods: Sequence[float]) -> list[int]:
    """The cycles that the series covers at least 1.5 times, and that explain some of it.

    The test is an F-test of each cycle's harmonics on ranks, of the values and of their changes.
    For a cycle that contains a shorter one, changes are taken over the shorter one's length.
    """
    found: list[int] = []
    for place in np.argsort(periods):
        if len(target) < _FEWEST_CYCLES * periods[place]:
            continue
        cycle = harmonics(phases[: len(target), [place]], (periods[place],))
        steps = {1, *(round(periods[shorter]) for shorter in found[-1:])}
        changes = [(target[step:] - target[:-step], cycle[step:]) for step in steps]
        if any(_p_value(*pair) < _FALSE_ALARM for pair in [(target, cycle), *changes]):
            found.append(int(place))
    return found


def _p_value(values: np.ndarray, cycle: np.ndarray) -> float:
    """The p-value of the F-test that a `cycle` (time, column) explains the ranks of `values`."""
    observed = np.isfinite(values)
    ordered = np.sort(values[observed])
    ranks = sum(np.searchsorted(ordered, values[observed], side) for side in ("left", "right"))
    design = np.column_stack([np.ones(len(ordered)), cycle[observed]])
    coefficients, _, rank, _ = np.linalg.lstsq(design, ranks, rcond=1e-8)
    if rank < 2 or len(ordered) <= rank or np.ptp(ranks) == 0:
        return 1.0
    unexplained = max(np.var(ranks - design @ coefficients) / np.var(ranks), 1e-12)
    ratio = max(1 / unexplained - 1, 0) * (len(ordered) - rank) / (rank - 1)
    return float(fdtrc(rank - 1, len(ordered) - rank, ratio))
