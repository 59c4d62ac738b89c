"""The self-contained HTML page."""

from collections.abc import Sequence

from jinja2 import Environment, PackageLoader, StrictUndefined

from qdesn.report.blocks import Section
from qdesn.storage import write_text
from qdesn.version import __version__

_OPEN_CASES = 6  # with more, each case starts folded


def render(sections: Sequence[Section]) -> str:
    """The page: every case's answer first, then every case's details."""
    environment = Environment(
        loader=PackageLoader("qdesn.report", ""),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("page.html").render(
        sections=sections, unfolded=len(sections) <= _OPEN_CASES, version=__version__
    )


def write_page(sections: Sequence[str], page: str) -> None:
    """Join the sections in these files."""
    write_text(render([Section.load(path) for path in sections]), page)
