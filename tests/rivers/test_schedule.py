from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from qdesn import QdesnError, QdesnWarning
from qdesn.rivers.examples import simulate_catchment
from qdesn.rivers.observations import Observations
from qdesn.rivers.schedule import choose_origins, refit_periods
from qdesn.rivers.settings import OriginRange

HORIZON = 7
CATCHMENT = simulate_catchment(years=10, origins=40, horizon=HORIZON)
ISSUED = list(CATCHMENT.forecasts)


def known():
    gauge = np.log1p(CATCHMENT.gauge.to_numpy())
    return Observations(CATCHMENT.gauge.index[0], gauge, None, np.empty((len(gauge), 0)), {})


def cutoffs(origins, refit="yearly", inputs=None, issued=ISSUED):
    inputs = inputs or known()
    periods = refit_periods(
        inputs, choose_origins(inputs, issued, origins, HORIZON), refit, HORIZON
    )
    return [str(period.cutoffs[0].date()) for period in periods]


def test_origins_and_the_refit_schedule():
    assert choose_origins(known(), ISSUED, None, HORIZON) == ISSUED
    assert choose_origins(known(), ISSUED, "latest", HORIZON) == ISSUED[-1:]
    since = OriginRange(start=date(2024, 6, 1))
    assert cutoffs(since) == ["2023-12-18"]
    assert cutoffs(since, "quarterly") == ["2024-03-18", "2024-06-17", "2024-09-17"]
    with pytest.raises(QdesnError, match="origin 2024-12-01 has no forecast"):
        cutoffs((date(2024, 12, 1),))


def test_a_young_record_is_refitted_sooner_and_a_short_one_refused():
    assert cutoffs((date(2015, 9, 20),), issued=()) == ["2015-08-18"]
    for day in (date(2015, 1, 20), date(2001, 1, 1)):
        with pytest.raises(QdesnError, match="needs 67 days"):
            cutoffs((day,), issued=())


def test_a_river_that_has_just_begun_to_flow_is_fitted_afresh():
    inputs = known()
    inputs.gauge[:-10] = 0
    assert cutoffs("latest", inputs=inputs) == [str(ISSUED[-1].date())]


def test_never_is_one_fit_on_all_that_the_first_origin_knew():
    assert cutoffs(None, "never") == [str(ISSUED[0].date())]


def test_forecasts_from_before_the_record_are_no_origins_unless_asked_for():
    with pytest.warns(QdesnWarning, match="left out"):
        assert choose_origins(known(), [pd.Timestamp(2015, 1, 9), *ISSUED], None, HORIZON) == ISSUED


def test_latest_follows_the_gauge_and_an_open_range_says_that_it_does_not():
    assert choose_origins(known(), ISSUED[:10], "latest", HORIZON) == ISSUED[-1:]
    with pytest.warns(QdesnWarning, match=f"last origin is {ISSUED[9]:%F}, .* gauge runs to 2024"):
        assert choose_origins(known(), ISSUED[:10], OriginRange(start=ISSUED[9]), 7) == [ISSUED[9]]


@pytest.mark.parametrize(
    ("start", "end", "remedy"),
    [
        (ISSUED[0] + timedelta(1), None, f"Set `start: {ISSUED[1]:%F}`, or remove `step`"),
        (date(2020, 1, 1), date(2020, 2, 1), "a later `end`"),
        (date(2030, 1, 1), None, "an earlier `start`"),
    ],
)
def test_an_empty_range_gives_its_remedy(start, end, remedy):
    with pytest.raises(QdesnError, match=remedy):
        choose_origins(known(), ISSUED, OriginRange(start=start, end=end, step=7), HORIZON)
