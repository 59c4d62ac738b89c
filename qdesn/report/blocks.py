"""What a report section is made of. Blocks hold plain text; the page escapes it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BaseModel, Field

from qdesn.errors import Notice
from qdesn.storage import FORMAT_VERSION, write_text

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd


class Heading(BaseModel):
    """A subheading."""

    kind: Literal["heading"] = "heading"
    text: str


class Text(BaseModel):
    """A paragraph; a `warning` stands out."""

    kind: Literal["text"] = "text"
    text: str
    warning: bool = False


class Table(BaseModel):
    """Formatted cells under a header."""

    kind: Literal["table"] = "table"
    caption: str
    header: list[str]
    rows: list[list[str]]
    scrolls: bool = True  # within a frame, if it is long

    @classmethod
    def of(
        cls, frame: pd.DataFrame, caption: str, formats: Mapping[str, str] | None = None
    ) -> Table:
        """A frame's columns, not its index. `formats` maps a column to a spec such as ".0%"."""
        specs = [(formats or {}).get(column) for column in frame.columns]
        rows = [
            [cell_text(value, spec) for value, spec in zip(row, specs, strict=True)]
            for row in frame.itertuples(index=False)
        ]
        return cls(caption=caption, header=[str(column) for column in frame.columns], rows=rows)


class Figure(BaseModel):
    """A picture, as `qdesn.report.plotting.embed` makes it."""

    kind: Literal["figure"] = "figure"
    caption: str
    png_base64: str


class Details(BaseModel):
    """Blocks that stay folded until the reader opens them."""

    kind: Literal["details"] = "details"
    summary: str
    blocks: list[Block]


Block = Annotated[Heading | Text | Table | Figure | Details, Field(discriminator="kind")]


class Alert(BaseModel):
    """A case's standing against one threshold. The fields are columns of alerts.csv."""

    threshold: str
    side: str | None = None  # "above" or "below"
    limit: float | None = None
    unit: str | None = None
    severity: int = 0  # 1 for the mildest threshold on its side
    present_value: float | None = None
    present_time: str | None = None
    passed_now: bool | None = None  # None if the present value is too old to tell
    chance: float | None = None  # of being beyond it at some time up to `until`
    likeliest_time: str | None = None
    until: str | None = None
    region: str | None = None
    doubtful: bool = False  # whether the forecast rests on a doubtful reading
    chance_without: float | None = None  # that reading


class Overview(BaseModel):
    """A case's row in the table at the top of a page of many."""

    present: str = ""
    outlook: str = ""
    skill: float | None = None  # the share of the best baseline's loss that is saved
    newest: date | None = None  # the day of the latest observation that the forecast saw
    watched_input: str = ""  # of a live forecast: the input that should have a recent observation
    is_old: bool = False  # whether it has none
    place: tuple[float, float] | None = None  # latitude and longitude


class Section(BaseModel):
    """One case: a river, a market or a study. The run adds `case` and `warnings`."""

    format_version: int = FORMAT_VERSION
    case: str = ""
    title: str
    labels: list[str] = []  # such as "simulated" or "retrospective"
    failed: bool = False
    overview: Overview = Overview()
    alerts: list[Alert] = []
    warnings: list[Notice] = []
    answer: list[str]  # the sentences that it opens with
    blocks: list[Block]

    def save(self, folder: Path) -> None:
        """Write section.json."""
        write_text(self.model_dump_json(), folder / "section.json")

    @classmethod
    def load(cls, folder: Path) -> Section:
        """Read what `save` wrote."""
        return cls.model_validate_json((folder / "section.json").read_bytes())


def credits_of(sources: Mapping[str, Any]) -> list[Block]:
    """A paragraph that credits the services among a case's sources, if it has any."""
    credits = dict.fromkeys(source.service.credit for source in sources.values() if source.service)
    return [Text(text=" ".join(credits))] if credits else []


def chance_text(chance: float) -> str:
    """Paths cannot tell a small chance from none."""
    usual = cell_text(chance, ".0%")
    return "under 1%" if chance < 0.01 else "over 99%" if chance > 0.99 else usual


def central_pairs(levels: Iterable[float]) -> list[tuple[int, int]]:
    """The places of the sorted levels p and 1 − p, for each such pair, the widest first."""
    places = {round(float(level), 9): place for place, level in enumerate(levels)}
    lower = ((place, round(1 - level, 9)) for level, place in places.items() if level < 0.5)
    return [(place, places[partner]) for place, partner in lower if partner in places]


def central_band(levels: np.ndarray) -> tuple[int, int]:
    """The widest of the `central_pairs`; without any, the outermost levels."""
    return next(iter(central_pairs(levels)), (0, len(levels) - 1))


def band_text(quantiles: np.ndarray, levels: np.ndarray) -> str:
    """The median, with the `central_band` in brackets."""
    places = [abs(levels - 0.5).argmin(), *central_band(levels)]
    median, low, high = map(cell_text, quantiles[places].tolist())
    return f"{median} ({low} to {high})" if len(levels) > 1 else median


def cell_text(value: Any, spec: str | None = None) -> str:
    """A value for people: about three significant digits unless `spec` says otherwise."""
    if value is None or value != value:
        return "–"
    if spec is not None:
        return format(value, spec)
    if not isinstance(value, float) or math.isinf(value):
        return str(value)
    return f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:#.3g}".rstrip(".")
