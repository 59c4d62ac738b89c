"""A service's quota, counted across the jobs and runs of a working directory."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from qdesn.sources.downloads import log
from qdesn.sources.downloads.asking import web
from qdesn.sources.downloads.asking.retries import PassingError
from qdesn.sources.downloads.keeping import schedule
from qdesn.sources.downloads.keeping.store import locked_folder, read_json, write_json
from qdesn.storage import PathLike

MINUTE = 60
HOUR = 3600
DAY = 86400

_IN_USE = 7 * DAY  # for which a case that has run is expected to run again
_SPARE_SHARE = 0.5  # of an hour's quota, which leaves a run's other downloads the other half


class Needs(NamedTuple):
    """What all of a case's downloads take of a quota."""

    case: str
    first: float  # to fetch the past
    daily: float


class Quota(NamedTuple):
    """The cost that is allowed in any `MINUTE` or `HOUR`, and in a UTC `DAY`."""

    service: str
    limits: Mapping[int, float]
    remedy: str = ""

    @contextmanager
    def spend(self, cost: float, store: PathLike) -> Iterator[None]:
        """Wait until a request fits, and let no other run during the block."""
        with self._ledger(store) as path:
            ledger = read_json(path)
            now = _now()
            spent = [(at, amount) for at, amount in ledger.get("spent", []) if at > now - HOUR]
            today = ledger.get("today", 0) if ledger.get("day") == now // DAY else 0
            if today + cost > self.limits.get(DAY, float("inf")):
                raise web.spent_quota(self.service, f"Run again after 00:00 UTC. {self.remedy}")
            if (wait := self._wait(spent, cost, now)) > 0:
                log.info(f"{self.service}: waiting {math.ceil(wait)} s, to keep within the quota")
                schedule.sleep(wait)
            try:
                yield
            finally:
                spent.append((_now(), cost))
                write_json({"spent": spent, "day": now // DAY, "today": today + cost}, path)

    def admit(self, needs: Needs, store: PathLike) -> None:
        """Refuse a new case unless all of it fits beside the others.

        Else a long config would spend the quota on one input of every case, and finish none.
        """
        with self._ledger(store) as ledger:
            path = ledger.with_name("cases.json")
            now = _now()
            cases = read_json(path).get("cases", {})
            entry = cases.get(needs.case) or {"admitted": now, "first": needs.first}
            if needs.case not in cases:
                self._check_room(needs, list(cases.values()), now)
            elif entry["seen"] > now - HOUR and entry["daily"] == needs.daily:
                return
            cases[needs.case] = entry | {"daily": needs.daily, "seen": now}
            write_json({"cases": cases}, path)

    def spare(self, store: PathLike) -> float:
        """What can be spent now without holding up the cases in use, this hour or later today."""
        with self._ledger(store) as path:
            ledger = read_json(path)
            cases = read_json(path.with_name("cases.json")).get("cases", {}).values()
        now = _now()
        today = ledger.get("today", 0) if ledger.get("day") == now // DAY else 0
        this_hour = sum(cost for at, cost in ledger.get("spent", []) if at > now - HOUR)
        daily = sum(case["daily"] for case in cases if case["seen"] > now - _IN_USE)
        first = sum(case["first"] for case in cases if case["admitted"] // DAY == now // DAY)
        # What these cases have already spent counts twice, which errs on their side.
        left_today = self.limits[DAY] - today - daily - first
        return max(min(left_today, _SPARE_SHARE * self.limits[HOUR] - this_hour), 0)

    def _check_room(self, needs: Needs, cases: list[dict[str, float]], now: float) -> None:
        """Refuse a new case that does not fit in today's quota or this hour's, beside `cases`."""
        daily = sum(case["daily"] for case in cases if case["seen"] > now - _IN_USE)
        new_today = sum(case["first"] for case in cases if case["admitted"] // DAY == now // DAY)
        day_cost = daily + needs.daily
        if new_today:  # the day's first new case is admitted however long its past is
            day_cost += new_today + needs.first
        if day_cost > self.limits[DAY]:
            raise self._no_room(DAY * (now // DAY + 1))

        recent = [case for case in cases if case["admitted"] > now - HOUR]
        hour_cost = daily + needs.daily + sum(case["first"] for case in recent) + needs.first
        # Stay within an hour, unless the cases in use nearly fill one by themselves.
        if recent and 2 * daily < self.limits[HOUR] < hour_cost:
            raise self._no_room(max(case["admitted"] for case in recent) + HOUR + MINUTE)

    @contextmanager
    def _ledger(self, store: PathLike) -> Iterator[Path]:
        with locked_folder(store, f"quota_{self.service.lower().replace('-', '_')}") as folder:
            yield folder / "spent.json"

    def _wait(self, spent: list[tuple[float, float]], cost: float, now: float) -> float:
        """Seconds until enough of the earlier requests have left every window."""
        waits = [0.0]
        for window in self.limits.keys() - {DAY}:
            total = cost
            for at, amount in reversed(spent):
                total += amount
                if total > self.limits[window]:
                    waits.append(min(at, now) + window + 1 - now)
                    break
        return max(waits)

    def _no_room(self, until: float) -> PassingError:
        return PassingError(
            f"{self.service}'s quota has no room for another new case until "
            f"{datetime.fromtimestamp(until, UTC):%Y-%m-%d %H:%M} UTC. Run again then; each run "
            f"takes on more, and keeps the others up to date. {self.remedy}"
        )


def _now() -> float:
    return schedule.now().timestamp()
