"""The workflow's config: the cases to run, checked before any job starts."""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, Field, model_validator

from qdesn.errors import QdesnError
from qdesn.markets.settings import Market
from qdesn.rivers.settings import River
from qdesn.series.settings import Series
from qdesn.settings import Name, Settings, checked
from qdesn.studies.settings import Study

EXAMPLES = Path("data/examples")  # rules make these inputs, so they need not exist yet


class Config(Settings):
    """Cases by name. Each one's results go to `results/<kind>/<name>`."""

    rivers: dict[Name, River] = Field(default_factory=dict)
    """River gauges."""
    markets: dict[Name, Market] = Field(default_factory=dict)
    """Day-ahead electricity markets."""
    series: dict[Name, Series] = Field(default_factory=dict)
    """Tables of any other series."""
    studies: dict[Name, Study] = Field(default_factory=dict)
    """The paper's simulation studies."""
    packing: bool = True
    """Let one job run many tasks that are each quicker than a job's start. With false, every fit
    of a level and a region is a job of its own. Results are the same."""

    def cases(self) -> dict[str, Settings]:
        """Every case, by its folder under results/."""
        kinds = ("rivers", "markets", "series", "studies")
        return {
            f"{kind}/{name}": case for kind in kinds for name, case in getattr(self, kind).items()
        }

    @model_validator(mode="after")
    def _has_a_case(self) -> Self:
        if not self.cases():
            raise QdesnError(
                "the config has no case. Add one under `rivers`, `markets`, `series` or `studies`."
            )
        return self


def load_config(
    config: Mapping[str, Any], files: Sequence[str | os.PathLike[str]]
) -> tuple[Config, dict[str, str]]:
    """Check the config that Snakemake read from `files`, and find its local inputs.

    A relative path is looked up in the working directory, then beside the config file. Cases that
    lack a file come with their errors, so that the others can run.
    """
    from qdesn.config_files import check_yaml  # the library is installed without PyYAML

    for file in files:
        check_yaml(Path(file))
    origin = ", ".join(map(str, files)) or "--config"
    folders = [Path(f).parent for f in files]
    try:
        settings = checked(Config, config)
    except QdesnError as error:
        raise QdesnError(f"{origin}:\n{error}") from None
    failures = {}
    for case, each in settings.cases().items():
        kind, name = case.split("/")
        try:
            getattr(settings, kind)[name] = located(each, folders, f".{kind}.{name}")
        except QdesnError as error:
            failures[case] = f"{origin}: {error}"
    if len(failures) == len(settings.cases()):
        raise QdesnError("\n".join(failures.values()))
    return settings, failures


def located(case: Settings, folders: Sequence[Path] = (), place: str = "") -> Settings:
    """A case whose paths lead to its files, in the working directory or one of the `folders`."""
    return _located(case, folders, place, _dispensable_paths(case))


def paths_in(value: Any) -> Iterator[Path]:
    """Every file and folder that some settings name."""
    if isinstance(value, Path):
        yield value
    elif isinstance(value, BaseModel | dict | tuple):
        for item in value if isinstance(value, tuple) else dict(value).values():
            yield from paths_in(item)


def _dispensable_paths(case: Settings) -> set[Path]:
    """Those that a live river goes on without. Reading them tells the user if they are missing."""
    if not (isinstance(case, River) and case.is_live):
        return set()
    return {*paths_in(case.sources())} - {*paths_in((case.gauge, case.rating))}


def _located(value: Any, folders: Sequence[Path], place: str, spared: set[Path]) -> Any:
    """A copy in which every path exists, unless it is `spared`."""
    if isinstance(value, BaseModel):
        given = {name: getattr(value, name) for name in value.model_fields_set}
        return value.model_copy(update=_located(given, folders, place, spared))
    if isinstance(value, dict):
        return {
            key: _located(item, folders, f"{place}.{key}", spared) for key, item in value.items()
        }
    if isinstance(value, tuple):
        return tuple(
            _located(item, folders, f"{place}.{i}", spared) for i, item in enumerate(value)
        )
    if not isinstance(value, Path) or value.is_relative_to(EXAMPLES):
        return value
    for candidate in (value.expanduser(), *(folder / value for folder in folders)):
        if candidate.exists():
            return candidate
    if value in spared:
        return value
    if not folders:
        raise QdesnError(f"{place[1:]}: {value} does not exist. Correct the path.")
    raise QdesnError(
        f"{place[1:]}: {value} is neither in the working directory, {Path.cwd()}, nor beside the "
        "config. Correct the path."
    )
