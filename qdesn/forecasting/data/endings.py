"""Which series of a table end in a gap, and so are forecast at longer leads than the others."""

from collections.abc import Hashable

import numpy as np

from qdesn.errors import warn
from qdesn.forecasting.data.collection import Collection, placed
from qdesn.wording import moment

_LONGEST_GAP = 4  # horizons, after which a series counts as having ended


def final_gaps(collection: Collection, horizon: int) -> dict[Hashable, int]:
    """The steps from each series' last value to the origin of its forecast.

    That origin is the table's latest time with a value, if the series has empty rows up to then. A
    dated series needs no such rows, if at least half of the table reaches that time and its future
    covariates reach the end of that horizon. Any other series keeps an origin of its own.
    """
    histories = collection.histories
    grid, starts = placed(collection.first.timeline, histories.values())
    ends = starts + [len(own.values) for own in histories.values()]
    given_ends = starts + [own.given_rows for own in histories.values()]
    is_current = grid.unit != "integer" and np.mean(ends == ends.max()) >= 0.5
    if collection.first.future_names:
        known_ends = starts + [len(own.future) for own in histories.values()]
        is_current = is_current & (known_ends >= ends.max() + horizon)
    origins = np.where(is_current, ends.max(), np.clip(given_ends, ends, ends.max()))
    gaps = origins - ends
    has_ended = gaps > _LONGEST_GAP * horizon
    labels = [*histories]
    for chosen, fate in (
        (has_ended, "The gap is too long to bridge, so such a series keeps its own origin."),
        ((gaps > 0) & ~has_ended, "Such a series is forecast from there, at longer leads."),
    ):
        if chosen.any():
            first = int(chosen.argmax())
            [time] = grid.times(ends[[first]] - 1)
            if chosen.sum() == 1:
                which = "ends before the others, namely"
            else:
                which = "end before the others, such as"
            warn(
                f"{chosen.sum()} of {len(labels)} series {which} {labels[first]} at "
                f"{moment(time)}. {fate}"
            )
    return dict(zip(labels, np.where(has_ended, 0, gaps).tolist(), strict=True))
