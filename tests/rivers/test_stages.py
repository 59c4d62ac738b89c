"""Each stage of the default river model lowers the loss on a simulated river that calls for it."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.stages import RIVER
from qdesn.scoring.scores import check_loss
from tests.rivers.rivers import CATCHMENT, ORIGINS, SCORED, afresh, archive, forecast
from tests.series import assert_worse_without

pytestmark = pytest.mark.filterwarnings("ignore::qdesn.QdesnWarning")
HISTORY = CATCHMENT.history
MORE_MEMBERS = archive(CATCHMENT.forecasts).loc[ORIGINS[-110] :]
MEMBERS = MORE_MEMBERS.loc[ORIGINS[-75] :]
FIRST = {"calibrate": False}
WOBBLE = np.random.default_rng(0).random(len(HISTORY))
CASES = {
    "the history's own unit": (
        {
            "history": HISTORY.where(HISTORY.median() < HISTORY, HISTORY * WOBBLE**6),
            "forecasts": MORE_MEMBERS,
        },
        FIRST,
    ),
    "the members' correction": ({"history": HISTORY, "forecasts": MEMBERS * 0.4}, {}),
    "the spread of few members": (
        {"forecasts": MEMBERS.iloc[:, :1] * np.exp(np.resize(2 * WOBBLE - 1, (len(MEMBERS), 1)))},
        FIRST,
    ),
    "the learnt combination": ({"forecasts": MEMBERS * 0.4}, {}),
}


@pytest.mark.parametrize("stage", CASES)
@pytest.mark.slow
def test_the_loss_rises_without(stage):
    def losses():
        tables, options = CASES[stage]
        changes_the_fit = stage == "the history's own unit"
        origins = SCORED[-100:] if changes_the_fit else SCORED[-60:]
        # A patch changes no task's name, so each run needs a folder of its own.
        results = afresh(forecast, tables, origins, share_fits=not changes_the_fit, qdesn=options)
        flows = results["forecast"].sel(model="qdesn"), results["observed"]
        return check_loss(*(np.log1p(f.values) for f in flows), [0.05, 0.5, 0.95]).mean(axis=(1, 2))

    assert_worse_without(RIVER[stage], losses)


def test_the_flood_ceiling_holds_back_a_forecast_beyond_the_record():
    gauge, day = CATCHMENT.gauge.copy(), ORIGINS[-3]
    record = gauge.max()
    gauge[day - pd.Timedelta(days=2) : day] = record * np.array([0.05, 0.3, 1])

    def excess():
        results = afresh(forecast, {"gauge": gauge}, [f"{day:%F}"])
        return np.log(results["forecast"][0].max().item() / record)

    with RIVER["the flood ceiling"]:
        unrestrained = excess()
    assert 0 < excess() < min(unrestrained - 0.1, np.log(3))
