"""warnings.csv and alerts.csv: what the top of the page says, for scripts."""

from collections.abc import Iterator, Sequence

from qdesn.report.blocks import Alert, Section
from qdesn.report.overview.duty import alert_state
from qdesn.storage import PathLike, write_rows


def write_warnings(sections: Sequence[Section], path: PathLike) -> None:
    """A row for each warning, and for each case that failed."""
    write_rows(["case", "input", "time", "message"], _warning_rows(sections), path)


def write_alerts(sections: Sequence[Section], path: PathLike) -> None:
    """A row for each case and threshold, in the sections' order, and the most severe first."""
    write_rows(["case", *Alert.model_fields, "state"], _alert_rows(sections), path)


def _warning_rows(sections: Sequence[Section]) -> Iterator[list[object]]:
    for section in sections:
        if section.failed:
            yield [section.case, None, None, section.answer[0]]
        for notice in section.warnings:
            yield [section.case, notice.input, notice.time, notice.message]


def _alert_rows(sections: Sequence[Section]) -> Iterator[list[object]]:
    for section in sections:
        for alert in sorted(section.alerts, key=lambda alert: -alert.severity):
            state = "failed" if section.failed else alert_state(alert)
            if state == "quiet" and section.overview.is_old:
                state = "unknown"
            yield [section.case, *alert.model_dump().values(), state]
