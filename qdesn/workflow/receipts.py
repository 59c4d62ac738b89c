"""What a job leaves behind: which cases failed, and what it warned of.

A bad case does not fail its job, since the job's other cases must go on.
"""

import json
import sys
import traceback
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Self

from qdesn.errors import Notice, QdesnError, QdesnWarning, as_notices
from qdesn.pipeline.code import OWN_MODULE
from qdesn.storage import PathLike, write_text
from qdesn.workflow.kinds import title


@dataclass
class Receipt:
    """The error that stopped each failed case, and every case's warnings."""

    failures: dict[str, str] = field(default_factory=dict)
    warnings: dict[str, list[Notice]] = field(default_factory=dict)

    @classmethod
    def read(cls, paths: Iterable[PathLike]) -> Self:
        """The receipts in these files, as one."""
        whole = cls()
        for path in paths:
            whole.add(cls(**json.loads(Path(path).read_bytes())))
        return whole

    def add(self, other: "Receipt") -> None:
        """Take in another's messages, once each. A case's first failure stands."""
        self.failures = other.failures | self.failures
        for case, notices in other.warnings.items():
            self.warnings[case] = as_notices([*self.warnings.get(case, ()), *notices])

    def failed_inputs(self) -> list[tuple[str, Notice]]:
        """The inputs that could not be had, each with its case."""
        return [(case, each) for case, own in self.warnings.items() for each in own if each.failed]

    def write(self, path: PathLike) -> None:
        """Store the receipt as JSON."""
        write_text(json.dumps(asdict(self)), path)

    @contextmanager
    def attempt(self, case: str) -> Iterator[None]:
        """Note the block's warnings, and catch its error. Both go to the log and the terminal."""

        def tell(message: str) -> None:
            for stream in (sys.stdout, sys.stderr):
                print(f"{title(case)}: {message}", file=stream, flush=True)

        def show(message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
            if not isinstance(message, QdesnWarning):
                print(f"{category.__name__}: {message}")
            elif message.notice not in self.warnings.setdefault(case, []):
                self.warnings[case].append(message.notice)
                tell(f"warning: {message}")

        with warnings.catch_warnings():
            warnings.simplefilter("always", QdesnWarning)
            warnings.showwarning = show
            try:
                yield
                return
            except QdesnError as error:
                self.failures[case] = str(error)
            except (MemoryError, OSError) as error:
                self.failures[case] = f"{error!r}. Check memory, disk and permissions; run again."
            except Exception as error:
                traceback.print_exc(file=sys.stdout)
                log = getattr(sys.stdout, "name", "the log")
                self.failures[case] = _fault(error, log)
        tell(f"error: {self.failures[case]}")


def _fault(error: Exception, log: str) -> str:
    """The message for an unforeseen error. It points at the user's model, if that raised it."""
    for frame, line in reversed([*traceback.walk_tb(error.__traceback__)]):
        if frame.f_globals.get("__name__", "").startswith(OWN_MODULE):
            return f"{frame.f_code.co_filename}, line {line}: {error!r}. See {log}, and correct it."
    return f"a fault in qdesn, {error!r}. Please report it, with {log}."
