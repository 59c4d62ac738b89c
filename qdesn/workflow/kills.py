"""Jobs that the system kills, as for lack of memory or time, or because a node has failed.

Snakemake starts such a job again. The job notes which case it is working on, so the next attempt
can tell which case it was killed in, and give that case up after a few times.
"""

import json
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from qdesn.storage import write_text

KILLS_A_CASE = 3  # so a case gets two more tries
RETRIES = 8  # of a job. The last runs nothing, and fails the cases that are not done.


def request_factor(attempt: int) -> int:
    """How many times its planned memory and time a job asks for."""
    return 1 if attempt > RETRIES else 2 ** (min(attempt, KILLS_A_CASE) - 1)


class Kills:
    """The record of one job's attempts, which count from 1."""

    def __init__(self, path: Path, attempt: int) -> None:
        self._path = path
        self._is_last = attempt > RETRIES
        self._counts: Counter[str] = Counter()
        self.finished: list[str] = []  # cases
        # A first attempt's file is left from a run that the user stopped.
        if attempt > 1 and path.exists():
            stored = json.loads(path.read_bytes())
            self._counts = Counter(stored["counts"])
            self.finished = stored["finished"]

    def gives_up(self, case: str) -> bool:
        """Whether the case has had all its tries."""
        return self._is_last or self._counts[case] >= KILLS_A_CASE

    @contextmanager
    def counting(self, case: str) -> Iterator[None]:
        """Count a kill in advance, since a killed process can note nothing, and take it back."""
        self._counts[case] += 1
        self._save()
        try:
            yield
            self.finished.append(case)
        finally:
            self._counts[case] -= 1
            self._save()

    def _save(self) -> None:
        write_text(json.dumps({"counts": self._counts, "finished": self.finished}), self._path)
