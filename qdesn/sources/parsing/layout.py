"""Where a table's header and its data begin, among its first rows."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import islice, pairwise
from typing import NamedTuple

from qdesn.errors import QdesnError
from qdesn.sources.formats import TableFormat, option_hint
from qdesn.sources.names import describes_column, is_time_name, key
from qdesn.sources.parsing.dates import date_test, is_date
from qdesn.sources.parsing.grid import is_number
from qdesn.sources.parsing.notes import as_lines
from qdesn.sources.parsing.numbers import is_missing, read_number
from qdesn.storage import PathLike

SAMPLE_ROWS = 200

_NOTES_PER_DATA_ROW = 4  # at most, among the sampled rows that hold numbers
_FEWEST_LONE_NUMBERS = 10  # rows of one number each, before they outweigh a few dated rows

Rows = Sequence[Sequence[str]]


class Layout(NamedTuple):
    """The top of a table."""

    names: list[str]
    units: list[str]
    header: int | None
    start: int
    """The first row of data."""
    anchor: int
    """A column that holds dates or, failing that, numbers."""
    notes: str
    is_series: bool
    """Whether there are dates, or at least two columns of numbers."""

    def in_words(self, row_word: str) -> list[str]:
        """Where the header and the data are, as phrases for `qdesn inspect`."""
        header = "no header" if self.header is None else f"header in {row_word} {self.header + 1}"
        return [header, f"data from {row_word} {self.start + 1}"]


class _HeaderRank(NamedTuple):
    """How well a row would serve as the header. Earlier fields outweigh later ones."""

    names_something: int  # 2 for a column of values, 1 for only the time's, 0 for neither
    has_no_date: bool = False
    is_more_than_units: bool = False
    names_time_outside_comment: bool = False
    is_as_wide_as_data: bool = False  # which tells only where spaces separate the cells
    named_columns: int = 0
    names_time: bool = False
    is_no_comment: bool = False
    repeats_no_code: bool = False
    distinct_names: int = 0
    has_no_numbers: bool = False
    position: int = 0


def is_comment(row: Sequence[str]) -> bool:
    """Whether a row starts with a comment sign, as opposed to a spreadsheet's error value."""
    return bool(row) and bool(re.match(r"#(?![A-Z/0]+[!?]?$)|//|```", row[0].strip()))


def find_layout(rows: Rows, path: PathLike, options: TableFormat, joint: str = ", ") -> Layout:
    """Find the header, the units and the first data row. Notes' cells are joined by `joint`."""
    if not any(any(row) for row in rows):
        raise QdesnError(f"{path}: the file is empty. Export it again.")
    top = options.header_line or 0
    if not any(map(any, rows[top:])):
        raise QdesnError(f"{path}: nothing follows line {top}. Correct `header_line`.")
    anchor, is_stamp = _find_anchor(rows[top:], path, date_test(options.date_format))
    stamped = [
        i
        for i, row in enumerate(rows)
        if i >= top and is_stamp(_cell(row, anchor)) and not is_comment(row)
    ]
    start = _find_start(rows, stamped if top else _after_preamble(rows, stamped, anchor), anchor)
    data = [rows[i] for i in stamped if i >= start]
    width = max(map(_width, data))
    if width == 1 and options.header_line is None:
        while start > 1 and _is_faulty_value(_cell(rows[start - 1], 0)):
            start -= 1
    if options.header_line is None:
        header = _find_header(rows[:start], data, anchor, is_spaced=joint == " ")
    else:
        header = top - 1 if top else None
    names = [] if header is None else _names_in(rows[header], anchor)
    if header is None or (top and _width(names) <= 1 < width):
        names = _listed_names(rows[:start], width, joint)
    units = [""] * len(names)
    if header is not None:
        start = _first_faulty(rows, header + 1, start, anchor)
        units = _find_units(rows[header + 1 : start], len(names))
    notes = _notes_above(rows[:start], header, max(map(len, data)), joint)
    has_dates = is_stamp is not is_number
    is_series = has_dates or sum(map(is_number, data[-1][:50])) > 1
    return Layout(names, units, header, start, anchor, notes, is_series)


def _names_in(header: Sequence[str], anchor: int) -> list[str]:
    """The header's cells, without a comment sign before them or empty ones after them."""
    names = [_cell(header, 0).lstrip("#").strip(), *header[1:]]
    return names[: max(_width(names), anchor + 1)]


def _notes_above(rows: Rows, header: int | None, data_width: int, joint: str) -> str:
    """The text above the data. Cells of the header that no row of data reaches are notes too."""
    notes = [row[data_width:] if i == header else row for i, row in enumerate(rows)]
    kept = (row for i, row in enumerate(notes) if not _is_units_under(header, i, row))
    return as_lines("\n".join(joint.join(filter(None, row)) for row in kept))


def _cell(row: Sequence[str], column: int) -> str:
    return row[column] if column < len(row) else ""


def _width(row: Sequence[str]) -> int:
    return next((j + 1 for j in reversed(range(len(row))) if row[j]), 0)


def _is_units_under(header: int | None, i: int, row: Sequence[str]) -> bool:
    """Whether a row gives each column's unit, which says nothing about the other columns."""
    return header is not None and i > header and _width(row) > 2 and _is_units_row(row[1:])


def _find_anchor(
    rows: Rows, path: PathLike, is_stamp: Callable[[str], bool]
) -> tuple[int, Callable[[str], bool]]:
    """The column that marks the rows of data, and the test that its cells pass in those rows."""
    body = [row for row in rows if not is_comment(row)]
    dates = Counter(j for row in body for j, cell in enumerate(row) if cell and is_stamp(cell))
    commonest = max(sorted(dates), key=dates.__getitem__, default=0)
    if dates and 2 * dates[commonest] >= len(body):
        return commonest, is_stamp
    # Notes may have one number each, so a row of data needs two if a fair share of rows has two.
    counts = [len(list(islice(filter(is_number, row), 2))) for row in body]
    needed = 2 if _NOTES_PER_DATA_ROW * counts.count(2) > counts.count(1) else 1
    numeric = [row for row, count in zip(body, counts, strict=True) if count >= needed]
    may_all_be_notes = needed == 1 and len(numeric) < _FEWEST_LONE_NUMBERS
    if dates and (2 * dates[commonest] >= len(numeric) or may_all_be_notes):
        return commonest, is_stamp
    if not numeric:
        first = next(",".join(row) for row in reversed(rows) if any(row))
        raise QdesnError(
            f"{path}: found no data rows with a date and a value; one line reads {first[:60]!r}. "
            "Give a header, then rows such as 2024-01-31,12.5, or say how the fields are "
            f"separated, as in {option_hint('delimiter', ';')}."
        )
    numbers = Counter(j for row in numeric for j, cell in enumerate(row) if is_number(cell))
    named = {j for row in body for j, cell in enumerate(row) if is_time_name(cell)}
    return max(sorted(numbers), key=lambda j: (j in named, numbers[j])), is_number


def _after_preamble(rows: Rows, stamped: list[int], anchor: int) -> list[int]:
    """The stamped rows, without those of small tables above the main one, such as its datums."""
    breaks = [
        k + 1
        for k, (a, b) in enumerate(pairwise(stamped))
        if _are_in_different_tables(rows, a, b, anchor)
    ]
    first, _ = max(pairwise([0, *breaks, len(stamped)]), key=lambda run: run[1] - run[0])
    return stamped[first:]


def _are_in_different_tables(rows: Rows, above: int, below: int, anchor: int) -> bool:
    """Whether two stamped rows belong to different tables."""
    between = [row for row in rows[above + 1 : below] if any(row) and not is_comment(row)]
    if not any(_is_word(next(filter(None, row))) for row in between):
        return False
    last = between[-1]
    if any(set(map(key, last)) == set(map(key, row)) for row in rows[:above]):
        return False  # the header again, or a page's title

    def form(row: Sequence[str]) -> tuple[int, str]:
        return len(row), re.sub(r"[^\W_]+", "0", row[anchor])

    is_section_title = _width(last) == 1 and re.fullmatch(r"\W*\w+:|\W+\w[\w ]*\W+", last[0])
    has_header = any(is_time_name(_cell(row, anchor)) and _width(row) > 1 for row in between)
    return bool(is_section_title) or has_header or form(rows[above]) != form(rows[below])


def _find_start(rows: Rows, stamped: list[int], anchor: int) -> int:
    """The first row of data. A date with no number beside it may be a note above the header."""
    with_number = (
        i for i in stamped if any(is_number(c) for j, c in enumerate(rows[i]) if j != anchor)
    )
    start = next(with_number, stamped[-1])
    is_stamped = set(stamped)
    for above in reversed(range(start)):
        if above in is_stamped:
            start = above
        elif sum(map(bool, rows[above])) > 1 or any(map(is_time_name, rows[above])):
            cell = _cell(rows[above], anchor)
            if is_number(rows[start][anchor]) and cell and is_missing(cell):
                continue  # a gap in the only column of numbers
            break
    return start


def _find_header(rows: Rows, data: Rows, anchor: int, is_spaced: bool) -> int | None:
    """The row that names the data's columns best, among titles, groups, units and comments.

    Where spaces separate the cells, any long sentence seems to name all columns.
    """
    columns = {j for row in data for j, cell in enumerate(row) if cell} - {anchor} or {anchor}
    usual_fields = Counter(map(len, data)).most_common(1)[0][0]
    usual_width = Counter(map(_width, data)).most_common(1)[0][0]  # up to the last filled cell
    widths = set(map(_width, data))
    dated = [not is_comment(row) and any(map(is_date, row)) for row in rows]

    def last_rows_are_wider(than: int) -> bool:
        return len(rows) >= 3 and all(_width(row) > than for row in rows[-3:])

    def is_key_and_value(row: Sequence[str]) -> bool:
        return len(rows) > 1 and _width(row) == 2 and _is_word(row[0]) and _holds_values(row)

    def is_note(i: int) -> bool:
        """Whether a row is prose, or one of a list of keys and values."""
        if key(_cell(rows[i], anchor)) in ("unit", "units"):
            return True
        if is_comment(rows[i]):
            return _width(rows[i]) != usual_fields or bool(re.search(r":|\|\*", rows[i][0]))
        return (
            any(dated[i:])
            or any(map(is_key_and_value, rows[i:]))
            or last_rows_are_wider(usual_fields)
            or _cell(rows[i], 0).endswith(":")
        )

    def heads_keys(i: int) -> bool:
        """Whether a row has titles, or a blank corner, above rows that describe all columns."""
        keys = [_is_word(_cell(row, anchor)) for row in rows[i + 1 :]]
        is_title = key(_cell(rows[i], anchor)) in ("", "title", "series")
        return is_title and len(keys) >= 3 and all(keys) and any(dated[i:])

    def rank(i: int) -> _HeaderRank:
        row = rows[i]
        named = [row[j] for j in columns if j < len(row) and row[j]]
        names_time = is_time_name(_cell(row, anchor)) or heads_keys(i)
        has_time_name = names_time or is_time_name(_cell(row, 0))
        is_sentence = is_spaced and _width(row) > max(widths) and row[-1].endswith(".")
        if (
            is_sentence
            or (is_note(i) and not has_time_name)
            or (dated[i] and last_rows_are_wider(usual_width))
        ):
            return _HeaderRank(names_something=0)
        repeats_codes = len(set(named)) < len(named) and not _cell(row, anchor)
        return _HeaderRank(
            names_something=2 if named else int(names_time and len(row) > 1),
            has_no_date=not dated[i],
            is_more_than_units=names_time or not _is_units_row(row),
            names_time_outside_comment=names_time and not is_comment(row),
            is_as_wide_as_data=is_spaced and _width(row) in widths,
            named_columns=len(named),
            names_time=names_time,
            is_no_comment=not is_comment(row),
            repeats_no_code=not repeats_codes,
            distinct_names=len({name for name in named if not describes_column(name)}),
            has_no_numbers=not _holds_values(row),
            position=i,
        )

    best = max(range(len(rows)), key=rank, default=None)
    return best if best is not None and rank(best).names_something else None


def _listed_names(rows: Rows, width: int, joint: str) -> list[str]:
    """Names for a table with no header, from a comment such as (timestamp,value) or by place."""
    names: list[str] = []
    for row in filter(is_comment, rows):
        for inside in re.findall(r"\((\w+(?:, ?\w+)+)\)", joint.join(row)):
            if is_time_name(inside.partition(",")[0]):
                names = re.split(", ?", inside)
    return names[:width] + [f"column {j + 1}" for j in range(len(names), width)]


def _first_faulty(rows: Rows, top: int, start: int, anchor: int) -> int:
    """The first row below the header that is meant as data, though it may be refused."""
    for i in range(top, start):
        if is_comment(rows[i]) or _is_word(_cell(rows[i], anchor)):
            continue
        if any(re.match(r"\d+[-/.]\d+[-/.]\d", cell) for cell in rows[i]) or _holds_values(rows[i]):
            return i
    return start


def _find_units(rows: Rows, width: int) -> list[str]:
    units = [""] * width
    for row in sorted(rows, key=lambda row: key(_cell(row, 0)) not in ("unit", "units")):
        if not _holds_values(row) and (not is_comment(row) or _is_units_row(row)):
            for j, cell in enumerate(row[:width]):
                units[j] = units[j] or ("" if re.fullmatch(r"\d+[sdn]|[-#]", cell) else cell)
    return units


def _is_faulty_value(text: str) -> bool:
    """In a single column, what stands above the first number but cannot be its name."""
    return bool(text) and (
        is_missing(text) or bool(re.search(r"(?i)\d[.,]\d|^-?inf(inity)?$", text))
    )


def _is_word(text: str) -> bool:
    return bool(re.match(r"\W*[^\W\d]", text)) and not is_missing(text) and not _has_year(text)


def _has_year(text: str) -> bool:
    return bool(re.search(r"\d\W+\d{4}\b", text))


def _holds_values(row: Sequence[str]) -> bool:
    return any(number and not number.unit for number in map(read_number, row))


def _is_units_row(row: Sequence[str]) -> bool:
    return all(map(describes_column, row)) and not _holds_values(row)
