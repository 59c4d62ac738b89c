"""No model's forecast changes with what came after its origin. Each run has its own folder."""

from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from qdesn import QdesnError, forecast_river
from qdesn.pipeline import store
from qdesn.version import PACKAGE
from tests.cases import plan, run_case
from tests.edits import CATCHMENT, Project
from tests.rivers.fast_river import FLOW, RAIN, UPSTREAM, river
from tests.series import noise

pytestmark = pytest.mark.filterwarnings("ignore::qdesn.QdesnWarning")

PEEKING = """
from datetime import date

import numpy as np

from qdesn.pipeline.export import labelled
from qdesn.pipeline.tasks import Task
from qdesn.rivers.case import FlowModel


class Newest(FlowModel):
    def predict(self, series, period, features, fits):
        return Task("forecast_river", forecast, **self.from_origins(period))


MODEL = Newest


def forecast(view, horizon, levels, days: list[date]):
    flows = np.full((len(days), horizon, len(levels)), view["gauge"].values[-1])
    return labelled({"newest": flows}, days, levels)
"""


def built_in(kind):
    return sorted(path.stem for path in (PACKAGE / kind / "models").glob("[a-z]*.py"))


def forecasts(project, kind, **changes):
    project.write()
    [settings] = project.config[kind].values()
    with chdir(project.folder):
        folder, _ = run_case(f"{kind}/case", settings | {"models": built_in(kind)} | changes)
    return xr.load_dataset(folder / "forecasts.nc")["forecast"]


def assert_only_later_ones_differ(before, after, dim, last_unchanged):
    is_earlier = before[dim] <= last_unchanged
    xr.testing.assert_allclose(after.sel({dim: is_earlier}), before.sel({dim: is_earlier}), 1e-5)
    assert is_earlier.any()
    moved = abs(after - before).sel({dim: ~is_earlier})
    assert (moved.sel(model=["qdesn", "paper"]).max([*moved.dims[1:]]) > 0.01).all()


def test_every_river_model_ignores_what_came_later(tmp_path):
    plain = Project(tmp_path / "plain")
    changed = Project(tmp_path / "changed")
    plain.today = changed.today = 5
    origin = list(CATCHMENT.forecasts)[4]
    for name, table in changed.tables.items():
        if "/" in name:
            table *= 1.3 if pd.Timestamp(name[-14:-4]) > origin else 1
        elif name != "prices.csv":
            table[table.index > origin] *= 1.3
    before, after = (forecasts(each, "rivers") for each in (plain, changed))
    assert_only_later_ones_differ(before, after, "origin", origin)


def test_a_six_hourly_river_ignores_what_had_not_arrived():
    """The day's rain is known only when the day has ended, and the far gauge a step late."""
    origin = pd.Timestamp("2024-08-10 12:00")
    hourly = UPSTREAM.resample("h").ffill()

    def forecast(factor):
        def since(series, first):
            return series.where(series.index < first, factor * series)

        six_hours = pd.Timedelta(hours=6)
        keys = river(
            since(FLOW, origin + six_hours),
            weather=since(RAIN.resample("D").sum(), origin.normalize()),
            upstream={"near": since(hourly, origin + six_hours), "far": since(UPSTREAM, origin)},
            delays={"upstream": {"far": "6h"}},
            origins={"start": "2024-08-09", "end": "2024-08-11"},
        )
        return forecast_river(**keys)["forecast"]

    before, after = forecast(1), forecast(1.3)
    xr.testing.assert_allclose(after.loc[:, :origin], before.loc[:, :origin], 1e-5)
    assert abs(after - before).sel(model="qdesn", origin="2024-08-10 18:00").max() > 0.01


def test_every_price_model_ignores_what_came_later(tmp_path):
    plain = Project(tmp_path / "plain")
    changed = Project(tmp_path / "changed")
    table = changed.tables["prices.csv"]
    last_hour = pd.Timestamp("2024-02-14 22:00")  # of a day on the market's clock, in UTC
    times = table.index.tz_localize(None)
    table[times > last_hour] *= 1.3
    its_day = (times <= last_hour) & (times > last_hour - pd.Timedelta(days=1))
    table.loc[its_day, ["North-price", "South-price"]] += 30
    before, after = (forecasts(each, "markets") for each in (plain, changed))
    assert_only_later_ones_differ(before, after, "time", last_hour)


def test_a_model_that_reads_the_end_of_its_view_gets_only_its_origin(here):
    project = Project(here)
    project.today = 5
    (here / "newest.py").write_text(PEEKING)
    made = forecasts(project, "rivers", own_models=["newest.py"], models=["newest"])
    made = made.sel(model="newest").isel(lead=0, quantile=0)
    assert len(made) == 4
    np.testing.assert_allclose(made, CATCHMENT.gauge[made["origin"].values], atol=1e-3)


def test_one_view_for_many_origins_is_refused(here):
    project = Project(here)
    project.today = 5
    project.write()
    last_view = "view=self.observed(period.days[-1]), days=period.days"
    (here / "newest.py").write_text(PEEKING.replace("**self.from_origins(period)", last_view))
    river = project.config["rivers"]["brook"] | {"own_models": ["newest.py"], "models": ["newest"]}
    with pytest.raises(QdesnError, match="`newest` could look ahead"):
        plan("rivers/brook", river)


@pytest.mark.parametrize("strategy", ["direct", "recursive"])
def test_every_model_of_a_series_ignores_what_came_later(tmp_path, strategy):
    days = pd.date_range("2023-01-01", periods=300, name="date")
    rain = np.abs(noise(300, seed=1))
    table = pd.DataFrame({"a": 9 + rain + noise(300), "b": 20 + noise(300, 2), "rain": rain}, days)
    table = table if strategy == "direct" else table.drop(columns="b")
    settings = {"table": {"file": "table.csv"}, "horizon": 2, "past_covariates": ["rain"]}
    settings |= {"strategy": strategy, "reservoir": {"units": 8}, "quantiles": [0.1, 0.5]}
    settings["backtest"] = {"start": str(days[270].date()), "step": 3}

    def backtest(folder, values):
        folder.mkdir()
        with chdir(folder):
            values.to_csv("table.csv")
            tasks = run_case("series/case", settings)[1]
            [task] = (each for each in tasks if each.function.endswith(":earlier_forecasts"))
            return store.load(Path(task.path))["forecast"]

    changed = table.copy()
    changed.iloc[286:] *= 1.3
    before = backtest(tmp_path / "plain", table)
    after = backtest(tmp_path / "changed", changed)
    earlier = {"origin": slice(days[285])}
    xr.testing.assert_allclose(after.sel(earlier), before.sel(earlier), 1e-6)
    assert abs(after - before).sel(model="qdesn").max() > 0.1
