"""A run's sections of the report, each with every warning that bears on it."""

import json
import sys
from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any

from qdesn.errors import Notice, as_notices
from qdesn.report.blocks import Alert, Section
from qdesn.report.overview.duty import OLD, is_news
from qdesn.report.page import failed_section
from qdesn.storage import WARNINGS
from qdesn.wording import counted
from qdesn.workflow.kinds import title
from qdesn.workflow.receipts import Receipt

_MOST_NAMED = 5  # cases with old observations that the terminal names


def run_sections(
    cases: Mapping[str, Mapping[str, Any]], made: Mapping[str, Path], found: Receipt
) -> list[Section]:
    """A section for each of the `cases`, which are given with their settings.

    `made` has the folders of those that succeeded, and `found` is the run's receipt.
    """
    sections = []
    for case, settings in cases.items():
        notices = found.warnings.get(case, [])
        if case in made:
            section = Section.load(made[case])
            notices = as_notices([*notices, *json.loads((made[case] / WARNINGS).read_bytes())])
        else:
            section = failed_section(title(case), found.failures[case], f"results/{case}")
            section.overview.place = _place(case, settings)
            section.alerts = [Alert(threshold=name) for name in settings.get("thresholds", ())]
        section.case = case
        section.warnings = sorted(notices, key=lambda notice: _importance(notice, section))
        _note_age(section)
        sections.append(section)
    return sections


def summary(sections: Sequence[Section]) -> dict[str, Any]:
    """The `answers` and `warnings` for the terminal. The warnings of `old` data are kept apart."""
    made = [section for section in sections if not section.failed]
    ages = {section.title: notice for section in made if (notice := _age_notice(section))}
    told = [
        (_importance(notice, section), f"{section.title}: {notice.message}")
        for section in made
        for notice in section.warnings
        if not notice.failed and notice != ages.get(section.title)
    ]
    old = [f"{name}: {notice.message}" for name, notice in ages.items()]
    if len(old) > _MOST_NAMED:
        names = ", ".join(
            f"{name} ({notice.time})" for name, notice in [*ages.items()][:_MOST_NAMED]
        )
        old = [
            f"The newest observations of {len(old)} cases are over {counted(OLD.days, 'day')} old, "
            f"among them {names}."
        ]
    return {
        "answers": [(section.title, section.answer) for section in made],
        "warnings": [line for _, line in sorted(told, key=lambda each: each[0])],
        "old": old,
    }


def _place(case: str, settings: Mapping[str, Any]) -> tuple[float, float] | None:
    """The coordinates of a river that failed, so that the map still shows it."""
    from qdesn.rivers.settings import River

    return River.model_validate(settings).place() if case.startswith("rivers/") else None


def _importance(notice: Notice, section: Section) -> tuple[bool, bool, bool]:
    """Failed inputs come first, then what has just happened, and the old record last."""
    return not notice.failed, not is_news(notice, section), not notice.time


def _note_age(section: Section) -> None:
    """Warn if the observations are old. That goes by today's date, so no task can do it."""
    if notice := _age_notice(section):
        section.overview.is_old = True
        after_the_news = sum(is_news(each, section) for each in section.warnings)
        section.warnings.insert(after_the_news, notice)
        print(f"{section.title}: warning: {notice.message}", file=sys.stderr)


def _age_notice(section: Section) -> Notice | None:
    row = section.overview
    if not (row.watched_input and row.newest and date.today() - row.newest > OLD):
        return None
    age = counted((date.today() - row.newest).days, "day")
    message = (
        f"the newest sound value of `{row.watched_input}` is {age} old, from {row.newest}. "
        "Bring it up to date."
    )
    return Notice(message, row.watched_input, str(row.newest))
