"""`forecast_river` and `forecast_market`: a case's own tasks, run in this process."""

import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import xarray as xr
from threadpoolctl import threadpool_limits

from qdesn.config import located
from qdesn.errors import QdesnError, QdesnWarning
from qdesn.markets.settings import Market
from qdesn.pipeline.execution import execute
from qdesn.pipeline.plan import pending_tasks
from qdesn.pipeline.tasks import upstream_first
from qdesn.project import project_in
from qdesn.rivers.settings import River
from qdesn.settings import Name, Settings, checked
from qdesn.storage import read_netcdf
from qdesn.workflow.downloads import downloads_of
from qdesn.workflow.kinds import work_folder
from qdesn.workflow.pandas_inputs import InputFiles
from qdesn.workflow.plan_job import last_task


class _Named(Settings):
    name: Name


def forecast_river(gauge: Any, *, name: str = "river", **keys: Any) -> xr.Dataset:
    """Forecast a river, and return the dataset that the workflow writes as `forecasts.nc`.

    `gauge` and the other `keys` are those of a river in the config. An input may be a pandas
    object indexed by time, a path, or a mapping such as `{"file": flows, "unit": "ft3/s"}`, whose
    `file` is either. `name` labels the station. Nothing is kept on disk, not even a download.
    """
    return _forecast("rivers", name, River, {"gauge": gauge, **keys}, "forecasts")


def forecast_market(prices: Any, *, name: str = "market", **keys: Any) -> xr.Dataset:
    """Forecast day-ahead prices, and return the dataset that the workflow writes as `forecasts.nc`.

    `prices` and the other `keys` are those of a market in the config, and inputs take the forms
    that `forecast_river` does. `name` is the region of columns that name none. Without `folds`,
    the day after the last prices is forecast.
    """
    if not find_spec("pyarrow"):
        raise QdesnError("markets need pyarrow. Run `pip install 'qdesn[parquet]'`.")
    if isinstance(prices, list | tuple):
        prices = {"files": prices}
    return _forecast("markets", name, Market, {"prices": prices, **keys}, "market forecasts")


def _forecast(
    group: str, name: str, form: type[Settings], keys: Mapping[str, Any], file_kind: str
) -> xr.Dataset:
    case = f"{group}/{checked(_Named, {'name': name}).name}"
    with tempfile.TemporaryDirectory(prefix="qdesn-") as temporary, project_in(Path(temporary)):
        files = InputFiles(Path(temporary))
        with _reworded(files):
            settings = located(checked(form, files.in_place_of_objects(keys)))
            results = _run(case, settings)
        return read_netcdf(results / "forecasts.nc", file_kind).drop_encoding()


def _run(case: str, settings: Settings) -> Path:
    """Fetch, plan and run a case as the workflow's jobs do. Returns the folder of its results."""
    for download in downloads_of(case, settings):
        download.run_or_leave_out(shows_news=False)
    folder = work_folder(case)
    tasks = upstream_first(last_task(case, settings, folder))
    with threadpool_limits(1):  # as in a job, so that the sums come out alike
        for task in pending_tasks(case, tasks, folder):
            execute(task._replace(labeller=""))
    return folder / tasks[-1].file


@contextmanager
def _reworded(files: InputFiles) -> Iterator[None]:
    """Make the block's warnings and its error name the user's arguments, not temporary files."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", QdesnWarning)
            yield
    except QdesnError as error:
        raise QdesnError(files.reworded(str(error))) from None
    finally:
        for message in {str(each.message): each.message for each in caught}.values():
            if isinstance(message, QdesnWarning):
                message = QdesnWarning(files.reworded(str(message)), *message.notice[1:])
            warnings.warn(message, stacklevel=5)  # at the user's call
