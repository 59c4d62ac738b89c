"""Each stage of the default forecasters lowers the loss on simulated series that call for it."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import qdesn
from benchmarks.stages import ENGINE
from qdesn.scoring.scores import check_loss, coverage
from tests.series import LEVELS, assert_worse_without, noise

pytestmark = pytest.mark.filterwarnings("ignore::qdesn.QdesnWarning")
SHOCKS = noise(3000)


def losses(series, start, **options):
    model = qdesn.QDESN(1, LEVELS, seasons=options.pop("seasons", ()), **options)
    result = qdesn.backtest(model, series, start=start, baselines=())
    loss = check_loss(result["forecast"].values[0], result["observed"].values, LEVELS)
    return loss.mean(axis=-1).ravel()


def test_the_reservoir_reads_what_is_not_linear():
    values = np.zeros(len(SHOCKS))
    for row in range(1, len(values)):
        values[row] = 1 - 1.5 * abs(values[row - 1]) + 0.1 * SHOCKS[row]
        values[row] = max(values[row], -1)
    rise = losses(values, 2000, reservoir={"units": 1}) - losses(values, 2000)
    assert rise.mean() > 2 * rise.std() / np.sqrt(len(rise))


def test_the_posterior_variance_mends_a_fit_that_flatters_itself():
    def misses():
        model = qdesn.QDESN(1, LEVELS, prior=qdesn.Ridge(variance=1.0))
        result = qdesn.backtest(model, SHOCKS[:500], None, noise((500, 8), 1), start=250)
        low, _, high = result["forecast"].values[0, :, 0].T
        return 1.0 - coverage(low, high, result["observed"].values[:, 0])

    assert_worse_without(ENGINE["the posterior variance"], misses)


def test_tracking_follows_errors_that_turn_skewed():
    values = np.where(np.arange(3000) < 600, SHOCKS, np.exp(SHOCKS) / 2)
    assert_worse_without(ENGINE["tracking"], lambda: losses(values, 600))


@pytest.mark.parametrize(
    ("stage", "persistence", "length"),
    [("the readout", [-0.7] * 40, 60), ("departures", [-0.8, 0.6] * 20, 100)],
)
def test_a_table_teaches_how_its_series_move(stage, persistence, length):
    shocks = noise((len(persistence), length + 40))
    table = pd.DataFrame(
        [lfilter([1], [1, -p], own) for p, own in zip(persistence, shocks, strict=True)]
    ).T
    assert_worse_without(ENGINE[stage], lambda: losses(table, length))


def test_common_seasons_serve_a_new_series():
    table = pd.DataFrame(20 + 5 * noise((12, 1), 1)[np.arange(66) % 12] + noise((66, 20)))
    table.iloc[:48, :10] = np.nan
    assert_worse_without(ENGINE["common seasons"], lambda: losses(table, 58, seasons=[12]))


def test_band_offsets_bring_short_series_to_their_coverage():
    def misses():
        model = qdesn.QDESN(1, LEVELS, seasons=())
        result = qdesn.backtest(
            model, pd.DataFrame(np.exp(noise((40, 200)))), start=12, baselines=()
        )
        low, _, high = np.moveaxis(result["forecast"].values[0], -1, 0)
        return 1.0 - coverage(low, high, result["observed"].values).ravel()

    whole = misses()
    assert whole.mean() == pytest.approx(0.2, abs=3 * np.sqrt(0.2 * 0.8 / len(whole)))
    assert_worse_without(ENGINE["band offsets"], misses)
