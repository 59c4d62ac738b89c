"""The self-contained HTML page."""

import base64
import hashlib
import re
from collections import Counter
from collections.abc import Sequence
from datetime import date
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from qdesn.report.blocks import Overview, Section
from qdesn.report.overview import duty, gauge_map
from qdesn.storage import PathLike, atomic_path
from qdesn.version import __version__
from qdesn.wording import counted

_OPEN_CASES = 6  # with more, each case starts folded
_ARTICLES = ("the ", "a ", "an ", "no ", "days ", "origins ")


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
    environment.filters |= {"message": _message, "first_sentence": _first_sentence}
    environment.filters["unbroken"] = _unbroken
    sections = duty.worst_first(sections)
    places = {n: each.overview.place for n, each in enumerate(sections) if each.overview.place}
    pieces = environment.get_template("page.html").stream(
        sections=sections,
        duty=duty,
        counted=counted,
        counts=Counter(map(duty.state, sections)),
        mapped=list(places),
        map=gauge_map.lay_out(list(places.values())) if places else None,
        map_size=(gauge_map.WIDTH, gauge_map.HEIGHT),
        unfolded=len(sections) <= _OPEN_CASES,
        version=__version__,
        today=date.today(),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    with atomic_path(path) as partial:
        pieces.dump(str(partial), encoding="utf-8")


def _message(text: str) -> Markup:
    """A warning as HTML, with its `names` as code, and a capital unless a name comes first."""
    if text.startswith(_ARTICLES):
        text = text[0].upper() + text[1:]
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def _first_sentence(text: str) -> str:
    return re.split(r"(?<=\.) (?=[A-Z])", text)[0]


def _unbroken(text: str) -> Markup:
    """Text as HTML in which no line breaks within a date."""
    return Markup(re.sub(r"\d{4}-\d\d-\d\d", r"<time>\g<0></time>", str(escape(text))))


def failed_section(title: str, failure: str, folder: str) -> Section:
    """Stands in for a case that could not be made. The `failure` holds its remedy."""
    answer = [f"No forecast: {failure}"]
    if Path(folder, "scores.csv").exists():
        answer.append(f"The files in {folder} are those of an earlier run.")
    row = Overview(outlook=failure)
    return Section(title=title, failed=True, overview=row, answer=answer, blocks=[])
