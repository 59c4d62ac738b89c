"""No model's forecast changes with what came after its origin. Each run has its own folder."""

from collections.abc import Callable
from contextlib import chdir
from functools import partial
from pathlib import Path
from typing import NamedTuple, get_args

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from qdesn import QdesnError
from qdesn.forecasting.settings import Strategy
from qdesn.pipeline import store
from qdesn.version import PACKAGE
from qdesn.workflow.kinds import KINDS
from tests.cases import plan, run_case
from tests.edits import CATCHMENT, Project
from tests.rivers.fast_river import FLOW, RAIN, UPSTREAM, river, written
from tests.series import noise

pytestmark = pytest.mark.filterwarnings("ignore::qdesn.QdesnWarning")

LAST_HOUR = pd.Timedelta(hours=22)  # of a day on the market's clock, in UTC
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
    """The names of an application's models, which are those of its files."""
    return sorted(path.stem for path in (PACKAGE / kind / "models").glob("[a-z]*.py"))


# Each of these four writes a case's inputs to the working directory, and returns its settings.
# All that arrives after the `origin` is multiplied by the `factor`.


def daily_river(origin, factor):
    project = Project(Path.cwd())
    project.today = 5
    for name, table in project.tables.items():
        is_run = "/" in name
        if is_run and pd.Timestamp(Path(name).stem) > origin:
            table *= factor
        elif not is_run and name != "prices.csv":
            table[table.index > origin] *= factor
    weather = project.tables["weather.csv"]
    weather[weather.index > origin] += 10 * (factor - 1)  # or a dry day would stay as it is
    project.write()
    changes = {"models": built_in("rivers"), "thresholds": {"flood": 10}}
    return project.config["rivers"]["brook"] | changes


def six_hourly_river(origin, factor):
    """The day's rain is known only when the day has ended, and the far gauge a step late."""

    def since(series, first):
        return series.where(series.index < first, factor * series)

    next_step = origin + pd.Timedelta(hours=6)
    hourly = UPSTREAM.resample("h").ffill()
    keys = river(
        since(FLOW, next_step),
        weather=since(RAIN.resample("D").sum(), origin.normalize()),
        upstream={"near": since(hourly, next_step), "far": since(UPSTREAM, origin)},
        delays={"upstream": {"far": "6h"}},
        origins={"start": "2024-08-09", "end": "2024-08-11"},
    )
    return written(keys)


def market(origin, factor):
    """The `origin` is the last hour of the day that is forecast, whose prices come later too."""
    project = Project(Path.cwd())
    table = project.tables["prices.csv"]
    times = table.index.tz_localize(None)
    table[times > origin] *= factor
    its_day = (times <= origin) & (times > origin - pd.Timedelta(days=1))
    table.loc[its_day, ["North-price", "South-price"]] *= factor
    project.write()
    return project.config["markets"]["grid"] | {"models": built_in("markets")}


def table_of_series(origin, factor, strategy, targets):
    """The backtest fits at its first origin, and again at the `origin`, which is its sixth."""
    days = pd.date_range(end=origin + pd.Timedelta(days=14), periods=300, name="date")
    rain = np.abs(noise(300, seed=1))
    table = pd.DataFrame({"a": 9 + rain + noise(300), "b": 20 + noise(300, 2), "rain": rain}, days)
    table[table.index > origin] *= factor
    table[[*targets, "rain"]].to_csv("table.csv")
    start = origin - pd.Timedelta(days=15)
    return {
        "table": {"file": "table.csv"},
        "horizon": 2,
        "past_covariates": ["rain"],
        "strategy": strategy,
        "reservoir": {"units": 8},
        "reservoirs": 1,
        "quantiles": [0.1, 0.5],
        "backtest": {"start": f"{start:%F}", "step": 3, "refit_every": 5},
    }


class Example(NamedTuple):
    name: str
    write: Callable
    origin: pd.Timestamp  # the last label along `dim` whose forecasts may not change
    dim: str = "origin"
    lacks: tuple[str, ...] = ()  # the models that do not take such a case


def series_example(strategy, targets):
    write = partial(table_of_series, strategy=strategy, targets=targets)
    return Example(f"{strategy}-{len(targets)}", write, pd.Timestamp("2023-10-13"))


EXAMPLES = {
    "rivers": [
        Example("daily", daily_river, list(CATCHMENT.forecasts)[4]),
        Example("6h", six_hourly_river, pd.Timestamp("2024-08-10 12:00"), lacks=("paper",)),
    ],
    "markets": [Example("hourly", market, pd.Timestamp("2024-02-14") + LAST_HOUR, dim="time")],
    "series": [
        *(series_example(strategy, ["a"]) for strategy in get_args(Strategy)),
        series_example("direct", ["a", "b"]),
    ],
    "studies": [],  # they simulate their own data
}


def forecasts(kind, example, factor, folder):
    """All that the models give along the example's `dim`, from a run in a new `folder`."""
    folder.mkdir()
    with chdir(folder):
        settings = example.write(example.origin, factor)
        results, tasks = run_case(f"{kind}/case", settings, draws=False)
        if kind == "series":  # its forecasts.nc holds only the latest origin
            [backtest] = (task for task in tasks if task.function.endswith(":earlier_forecasts"))
            made = store.load(Path(backtest.path))
        else:
            made = xr.load_dataset(results / "forecasts.nc")
    made = made[[name for name in made if {"model", example.dim} <= set(made[name].dims)]]
    return made.assign(whole_day=whole_days(results)) if kind == "markets" else made


def whole_days(results):
    """A market's forecasts of whole days, such as the peak price, at each day's last hour."""
    table = pd.read_csv(results / "days.csv", parse_dates=["date"])
    table["time"] = table["date"] + LAST_HOUR
    return table.groupby(["time", "quantity", "quantile"])["value"].first().to_xarray()


@pytest.mark.parametrize(
    ("kind", "example"),
    [
        pytest.param(kind, example, id=f"{kind}-{example.name}")
        for kind in KINDS
        for example in EXAMPLES[kind]
    ],
)
def test_every_model_ignores_what_came_after_its_origin(tmp_path, kind, example):
    plain = forecasts(kind, example, factor=1, folder=tmp_path / "plain")
    changed = forecasts(kind, example, factor=1.3, folder=tmp_path / "changed")
    up_to_origin = {example.dim: slice(example.origin)}
    xr.testing.assert_equal(changed.sel(up_to_origin), plain.sel(up_to_origin))

    # That shows something only if every model and some baselines forecast from the origin, and
    # the change reaches their next forecasts. Climatology takes no notice until it is fitted again.
    models = set(plain["model"].values)
    assert models > set(built_in(kind)) - set(example.lacks)
    assert plain["forecast"].sel({example.dim: example.origin}).notnull().all()
    labels = plain.indexes[example.dim]
    next_label = labels[labels > example.origin][0]
    moved = abs(changed["forecast"] - plain["forecast"]).sel({example.dim: next_label})
    unmoved = {model for model in models if not moved.sel(model=model).max() > 0.01}
    assert unmoved <= {"climatology"}


def test_a_model_that_reads_the_end_of_its_view_gets_only_its_origin(here):
    project = Project(here)
    project.today = 5
    project.write()
    (here / "newest.py").write_text(PEEKING)
    river = project.config["rivers"]["brook"] | {"own_models": ["newest.py"], "models": ["newest"]}
    folder, _ = run_case("rivers/brook", river, draws=False)
    made = xr.load_dataset(folder / "forecasts.nc")["forecast"]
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
