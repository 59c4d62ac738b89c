"""Try each input of a config, with a small request or by reading its file."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import yaml

from qdesn.config import EXAMPLES, load_config
from qdesn.errors import QdesnError, QdesnWarning
from qdesn.markets.settings import Market
from qdesn.rivers.reading import plain_step, step_that_suits
from qdesn.rivers.settings import River
from qdesn.series.settings import Series
from qdesn.sources.archive import list_ensembles
from qdesn.sources.rating import read_rating
from qdesn.sources.river import READERS
from qdesn.sources.settings import RatingSource, Source
from qdesn.steps import DAILY, Step
from qdesn.workflow.downloads import downloads_of


class Finding(NamedTuple):
    """How one input of a case fared."""

    case: str
    input: str
    text: str
    failed: bool = False
    warnings: Sequence[str] = ()


def check_config(file: Path, names: Sequence[str] = ()) -> Iterator[Finding]:
    """Try the inputs of the cases with these names, or of all, from the working directory."""
    config, failures = load_config(yaml.safe_load(file.read_bytes()), [file])
    cases = config.cases()
    if unknown := set(names) - {*cases, *(case.partition("/")[2] for case in cases)}:
        raise QdesnError(f"{file} has no case {min(unknown)}. Name one of its cases.")
    for case, settings in cases.items():
        if names and not {case, case.partition("/")[2]} & set(names):
            continue
        if case in failures:
            yield Finding(case, "config", failures[case], failed=True)
        elif isinstance(settings, River | Market):
            downloads = {each.place: each for each in downloads_of(case, settings)}
            step = plain_step(settings) if isinstance(settings, River) else DAILY
            for name, source in settings.sources().items():
                path = source.path(case, name)
                local = partial(_check_local, name, path, source, step)
                check = downloads[str(path)].check if source.service else local
                yield _attempt(case, f"{name} ({source.key})", check)
            if isinstance(settings, River) and settings.rating:
                yield _attempt(case, "rating (file)", partial(_check_rating, settings.rating))
        elif isinstance(settings, Series):
            yield _attempt(case, "table", partial(_check_table, settings))
        else:
            yield Finding(case, "inputs", "simulated, so there is nothing to try")


def _check_table(settings: Series) -> str:
    frame = settings.read()
    return f"{len(frame):,} rows, up to {frame.index.max()}"


def _attempt(case: str, name: str, check: Callable[[], str]) -> Finding:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", QdesnWarning)
        failed = True
        try:
            text = check()
            failed = False
        except QdesnError as error:
            text = str(error)
        except OSError as error:
            text = f"{error}. Check the disk and its permissions."
    told = [str(each.message) for each in caught if issubclass(each.category, QdesnWarning)]
    return Finding(case, name, text, failed, list(dict.fromkeys(told)))


def _check_rating(source: RatingSource) -> str:
    stages, flows = read_rating(source.file, source)
    lowest, highest = (f"{stages[end]:g} m and {flows[end]:g} m³/s" for end in (0, -1))
    return f"{source.file}; {len(stages):,} points, from {lowest} to {highest}"


def _check_local(name: str, path: Path, source: Source, step: Step) -> str:
    if source.key == "files":
        return "they are all there; a run reads them"
    if path.is_relative_to(EXAMPLES) and not path.exists():
        return f"{path} is an example, which the first run makes"
    if not path.exists():
        raise QdesnError(f"{path} is neither in the directory nor beside the config. Correct it.")
    if source.key == "directory":
        if not (origins := list(list_ensembles(path))):
            raise QdesnError(f"{path} holds no forecast. Add a file such as 2022-12-25.csv.")
        return f"{path}; origins: {len(origins)}, the newest {origins[-1]}"
    if read := READERS.get(name.rpartition("/")[2]):
        readings = read(path, source, step)
        values = readings.on(step_that_suits(readings, step), is_gauge=name == "gauge").values
        return f"{path}; newest {step.noun} {step.stamp(values.last_valid_index())}"
    return f"{path} is there; a run reads it"
