"""What a task is about, as the names of jobs and of users' files say it."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

_LONGEST_WORD = 40  # characters, so that a job's name fits in the name of a file


class Subject(NamedTuple):
    """What a task is about. A field is empty if the task has no one value for it."""

    model: str = ""
    series: str = ""  # a region, some series of a table, or a study's mechanism
    cutoff: str = ""  # in ISO 8601
    levels: Sequence[float] = ()

    def __str__(self) -> str:
        parts = [self.model, self.series]
        if self.cutoff:
            parts.append(f"cutoff {self.cutoff}")
        if self.levels:
            noun = "level" if len(self.levels) == 1 else "levels"
            parts.append(f"{noun} {_span(self.levels, ' to ')}")
        return ", ".join(filter(None, parts))


def job_name(cases: Sequence[str], subjects: Sequence[Subject]) -> str:
    """The name of a job whose tasks have these cases and subjects. Two dots mark a range.

    An example is "grid_paper_North..South_cutoff-2024-06-01_level-0.1..0.9".
    """
    parts = [
        _span(case.partition("/")[2] for case in cases),
        _span(subject.model for subject in subjects),
        _span(subject.series for subject in subjects),
    ]
    if cutoffs := _span(subject.cutoff for subject in subjects):
        parts.append(f"cutoff-{cutoffs}")
    if levels := _span(level for subject in subjects for level in subject.levels):
        parts.append(f"level-{levels}")
    return "_".join(filter(None, parts))


def file_stem(subject: Subject) -> str:
    """The stem of a file of features or of a fit, as in "paper/North_2024-06-01_level-0.1"."""
    parts = [_word(subject.series), _word(subject.cutoff)]
    if subject.levels:
        parts.append(f"level-{_span(subject.levels)}")
    return f"{subject.model}/{'_'.join(filter(None, parts)) or 'latest'}"


def claim_name(name: str, taken: set[str]) -> str:
    """The name, with a number if it is `taken` already. It then counts as taken."""
    found = name
    number = 1
    # Some file systems do not tell capitals from small letters.
    while found.lower() in taken:
        number += 1
        found = f"{name}_{number}"
    taken.add(found.lower())
    return found


def _span(values: Iterable[Any], between: str = "..") -> str:
    """The lowest and the highest of the values that are not empty, or the only one."""
    ordered = sorted({value for value in values if value})
    ends = dict.fromkeys([*ordered[:1], *ordered[-1:]])
    return between.join(_word(str(end)) for end in ends)


def _word(text: str) -> str:
    """Text that is safe in a path, a shell and a wildcard."""
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    word = re.sub(r"[^\w.-]+", "-", plain.replace(":", "")).strip(".-")
    return word[:_LONGEST_WORD] or ("unnamed" if text else "")
