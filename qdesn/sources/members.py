"""Which columns of an ensemble's table are members, and which members can be used."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from qdesn import limits
from qdesn.errors import QdesnError, warn
from qdesn.sources.member_names import ensemble_summaries, most_central, numbered_families
from qdesn.sources.names import key, split_unit, stem, words
from qdesn.sources.parsing.grid import quoted
from qdesn.sources.river_columns import flow_column, measured_columns
from qdesn.sources.runs import RunColumns
from qdesn.sources.tables import Table
from qdesn.steps import Step
from qdesn.storage import PathLike
from qdesn.wording import is_or_are

# These are left out without a word, since no one would take them for members.
_PLAIN_SUMMARY = re.compile(r"(ens(emble)?)?(mean|median|min|max|spread|std|sd)|obs(erved)?")
_STRAY_WORD = re.compile(
    r"q?obs(erved|ervations?)?|measured|actual|horizon|lead(time)?|hours?|size|count|unnamed"
)
_CONTROL = re.compile(r".*(control|ctrl|hres|deterministic).*|(c|cf|ctl|det)\d*")
_FEWEST_ORDERED_ROWS = 5  # before columns that never cross look like bounds
# The ratios between the mean flows of two groups of members that bring a warning and a refusal.
# Two models of one site may well differ by a tenth, but hardly by a factor of three.
_DOUBTFUL_RATIO = 1.1
_IMPOSSIBLE_RATIO = 3


def flow_columns(table: Table, roles: RunColumns, column: str | None, path: PathLike) -> list[str]:
    """The columns of an ensemble's flows: one for each member or, in a long table, just one."""
    names = [name for name in measured_columns(table, path) if name not in roles]
    if not names:
        raise QdesnError(f"{path}: no column of flows. Give one beside the times and members.")
    if column:
        chosen = _named(table, names, column)
    elif roles.member:
        summaries = ensemble_summaries(names)
        others = [name for name in names if name not in summaries]
        chosen = [flow_column(table, others or names, path)]
    else:
        chosen = _member_columns(names, path)
    limits.check_size(f"{path}: members", len(chosen), limits.MEMBERS, "Keep fewer.")
    return chosen


def _named(table: Table, names: Sequence[str], column: str) -> list[str]:
    """The columns that `column` lists, each by its own name or by that of its family."""
    families = {key(name): members for name, members in numbered_families(names).items()}
    chosen = []
    for name in [column] if table.has(column) else column.split(","):
        chosen += families.get(key(name)) or [table.describe(name)[0]]
    return list(dict.fromkeys(chosen))


def _member_columns(names: Sequence[str], path: PathLike) -> list[str]:
    """Those of a wide table's columns of measurements that are members."""
    plausible = [n for n in names if not any(map(_STRAY_WORD.fullmatch, words(split_unit(n)[0])))]
    families = numbered_families(plausible)
    numbered = {name for family in families.values() for name in family}
    summaries = ensemble_summaries(plausible)
    kept = [name for name in plausible if name not in summaries and stem(name) != "number"]
    if not kept and len(summaries) > 1:
        raise QdesnError(
            f"{path}: {quoted(summaries)} summarise an ensemble, and are not its members. Give "
            f"the members, or use one as a single forecast, as in "
            f"`column: {most_central(summaries)!r}`."
        )
    if 2 * len(numbered) >= len(kept):
        # A control has a name of its own, or that of the others without their number.
        bare = {"", *(key(family).removesuffix("member") for family in families)}
        kept = [n for n in kept if n in numbered or stem(n) in bare or _CONTROL.fullmatch(stem(n))]
    kept = kept or summaries or list(names)
    if strays := [n for n in names if n not in kept and not _PLAIN_SUMMARY.fullmatch(stem(n))]:
        verb = is_or_are(len(strays))
        warn(
            f"{path}: {quoted(strays)} {verb} not named like members, and {verb} left out. To "
            f"keep a column as a member, name it like {kept[0]!r}."
        )
    return kept


def check_one_ensemble(flows: pd.DataFrame, path: PathLike) -> None:
    """Members forecast one flow, so groups of them agree on its size, and their ranks change."""
    families = numbered_families(list(flows))
    if len(families) > 1:
        levels = pd.Series({name: flows[own].mean().mean() for name, own in families.items()})
        problem = (
            f"{path}: the columns named {quoted(list(families))} average from {levels.min():.4g} "
            f"to {levels.max():.4g}, so they may be different sites. Choose one, as in "
            f"`column: {levels.index[0]!r}`, or list all that belong to one ensemble there."
        )
        if levels.max() > _IMPOSSIBLE_RATIO * levels.min():
            raise QdesnError(problem)
        if levels.max() > _DOUBTFUL_RATIO * levels.min() or any(map(_is_site_code, families)):
            warn(f"{problem} For now they are pooled.")
    elif not families and flows.shape[1] > 1:
        ranked = flows.dropna()[flows.mean().sort_values().index]
        never_cross = (ranked.diff(axis=1).iloc[:, 1:] > 0).all(axis=None)
        if never_cross and len(ranked) >= _FEWEST_ORDERED_ROWS:
            warn(
                f"{path}: {quoted(list(flows))} are read as members, but never cross, as bounds or "
                f"different sites would not. List the members, as in `column: {','.join(flows)!r}`."
            )


def _is_site_code(name: str) -> bool:
    """Whether a family's name has a number of its own, as FOLC1 and 11160500 have."""
    return any(map(str.isdigit, name))


def have_gaps(flows: np.ndarray, origin: pd.Timestamp, path: PathLike, step: Step) -> np.ndarray:
    """Whether each member of (lead, member) lacks a step that another has, and so is left out."""
    given = np.isfinite(flows)
    gaps = ~given & given.any(axis=1, keepdims=True)
    if gaps.any(axis=0).all():
        lead = 1 + gaps[:, given.any(axis=0)].any(axis=1).argmax()
        raise QdesnError(
            f"{path}: every member has gaps, first on {step.stamp(origin + lead * step.length)} "
            f"from origin {step.stamp(origin)}. Give a value for each {step.noun}."
        )
    return gaps.any(axis=0)
