"""The state of each case, and the order in which the person on duty should read them."""

from collections.abc import Sequence
from datetime import date, timedelta
from typing import NamedTuple

from qdesn.errors import Notice
from qdesn.report.blocks import Alert, Section, chance_text

LIKELY = 0.5
POSSIBLE = 0.1
OLD = timedelta(days=7)  # beyond which the newest observation says nothing of the present
_RECENT = timedelta(days=14)  # before the newest observation, in which a warning is news

# Each state, worst first, and how the page explains it.
STATES = {
    "failed": "no forecast",
    "passed": "a threshold is passed",
    "likely": f"{LIKELY:.0%} or more",
    "possible": f"{POSSIBLE:.0%} or more",
    "unknown": "no recent observation",
    "quiet": f"under {POSSIBLE:.0%}",
    "unrated": "no thresholds",
}


class _Rank(NamedTuple):
    """The lower, the worse."""

    tier: int
    severity: int
    is_not_passed: bool
    chances: list[float]
    has_no_news: bool
    newest: date
    skill: float


def alert_state(alert: Alert) -> str:
    """One of `STATES`."""
    if alert.passed_now:
        return "passed"
    if alert.chance is not None and alert.chance >= POSSIBLE:
        return "likely" if alert.chance >= LIKELY else "possible"
    return "unknown" if alert.passed_now is None or alert.chance is None else "quiet"


def state(section: Section) -> str:
    """The worst of its alerts' states. A case whose observations are old cannot be quiet."""
    if section.failed:
        return "failed"
    states = {alert_state(alert) for alert in section.alerts}
    states.add("unknown" if section.overview.is_old else "unrated")
    return next(each for each in STATES if each in states)


def leading_alert(section: Section) -> Alert | None:
    """The most severe that is passed or likely, or else possible. Failing those, the likeliest."""
    for wanted in (("passed", "likely"), ("possible",)):
        if found := [alert for alert in section.alerts if alert_state(alert) in wanted]:
            return max(found, key=lambda alert: (alert.severity, alert.chance or 0))
    return max(section.alerts, key=lambda alert: (alert.chance or 0, -alert.severity), default=None)


def state_lines(section: Section) -> list[str]:
    """A few words on the worst threshold that is passed, and on the one to watch."""
    passed = [alert for alert in section.alerts if alert.passed_now]
    worst = max(passed, key=lambda alert: alert.severity, default=None)
    lines = [f"{worst.side} {worst.threshold}"] if worst else []
    watched = leading_alert(section)
    if watched and watched.passed_now:
        beyond = (each for each in section.alerts if not each.passed_now)
        watched = max(beyond, key=lambda alert: alert.chance or 0, default=None)
    # A small chance is no news beside a passed threshold, and no comfort without observations.
    least = 0 if state(section) == "quiet" else POSSIBLE
    if watched and watched.chance is not None and watched.chance >= least:
        lines.append(f"{watched.threshold}: {chance_text(watched.chance)}")
        if watched.chance_without is not None and watched.chance >= POSSIBLE:
            without = chance_text(watched.chance_without)
            if without == chance_text(watched.chance):
                without = "also"
            lines[-1] += f" ({without} without the doubtful reading)"
    return lines


def is_news(notice: Notice, section: Section) -> bool:
    """Whether a warning may bear on the newest forecast, rather than on the old record alone."""
    newest = section.overview.newest
    return notice.failed or not (notice.time and newest) or notice.time >= str(newest - _RECENT)


def split_warnings(section: Section) -> tuple[list[Notice], list[Notice]]:
    """Those that are news, and the rest."""
    news = [notice for notice in section.warnings if is_news(notice, section)]
    return news, [notice for notice in section.warnings if notice not in news]


def worst_first(sections: Sequence[Section]) -> list[Section]:
    """Failures, then by the most severe threshold that is passed or likely, and so on down."""
    return sorted(sections, key=_rank)


def _rank(section: Section) -> _Rank:
    own_state = state(section)
    leading = leading_alert(section)
    is_alert = own_state in ("passed", "likely", "possible")
    severity = leading.severity if leading and is_alert else 0
    # Between equals, the chances of the next thresholds up decide, and last that of their own.
    upwards = sorted(section.alerts, key=lambda alert: (alert.severity <= severity, alert.severity))
    chances = [-round(alert.chance or 0, 2) for alert in upwards if alert.severity >= severity]
    row = section.overview
    return _Rank(
        tier=[*STATES].index({"passed": "likely", "unrated": "quiet"}.get(own_state, own_state)),
        severity=-severity,
        is_not_passed=not (leading and leading.passed_now),
        chances=[*chances, *[0] * (2 - len(chances))][:2],
        has_no_news=not any(is_news(notice, section) for notice in section.warnings),
        newest=row.newest or date.max,
        skill=1 if row.skill is None else row.skill,
    )
