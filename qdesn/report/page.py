"""The self-contained HTML page."""

import base64
import hashlib
from collections.abc import Sequence
from datetime import date
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from qdesn.report.blocks import Overview, Section
from qdesn.storage import PathLike, atomic_path
from qdesn.version import __version__

_OPEN_CASES = 6  # with more, each case starts folded


def write_page(sections: Sequence[Section], path: PathLike) -> None:
    """One case opens with its answer, and many with a table of them all."""
    environment = Environment(
        loader=PackageLoader("qdesn.report", ""),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    script = Path(__file__).with_name("sorting.js").read_text(encoding="utf-8")
    pieces = environment.get_template("page.html").stream(
        sections=worst_first(sections),
        unfolded=len(sections) <= _OPEN_CASES,
        version=__version__,
        today=date.today(),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    with atomic_path(path) as partial:
        pieces.dump(str(partial), encoding="utf-8")


def worst_first(sections: Sequence[Section]) -> list[Section]:
    """Failures, then the highest threshold chance, the oldest data, the least skill."""

    def place(section: Section) -> tuple[bool, float, date, float]:
        row = section.overview
        skill = 1 if row.skill is None else row.skill
        return not section.failed, -(row.chance or 0), row.newest or date.max, skill

    return sorted(sections, key=place)


def failed_section(title: str, failure: str, folder: str) -> Section:
    """Stands in for a case that could not be made. The `failure` holds its remedy."""
    answer = [f"No forecast: {failure}"]
    if Path(folder, "scores.csv").exists():
        answer.append(f"The files in {folder} are those of an earlier run.")
    row = Overview(outlook=failure)
    return Section(
        title=title, labels=["failed"], failed=True, overview=row, answer=answer, blocks=[]
    )
