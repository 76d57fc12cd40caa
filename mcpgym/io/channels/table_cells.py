"""What the cells and rows of a table of gains are: numbers, labels or remarks."""

import contextlib
import itertools
import re
from collections.abc import Sequence

from mcpgym.io import text_table
from mcpgym.io.text_table import Row
from mcpgym.traces import trace_axes

INFINITY = re.compile(r"[+-]?(inf(inity)?|∞)", re.IGNORECASE)
# Cells that stand for a number and cannot be read as one. They are reported, never taken for text.
_FAULTY = re.compile(r"#[A-Z/0]+[!?]|\(\d+([.,]\d+)?\)|-?\d+([.,]\d+)?(-| ?dB[mi]?)")
_UNIT = re.compile(r"\[.*\]|\(.*\)|dB[mi]?|linear|k?m|m?W|m?s|[kMG]?Hz", re.IGNORECASE)


def is_number(cell: str) -> bool:
    return bool(
        text_table.readings(cell)
        or INFINITY.fullmatch(text_table.plain(cell))
        or text_table.complex_number(cell) is not None
        or _FAULTY.fullmatch(cell)
    )


def is_missing(cell: str) -> bool:
    return bool(text_table.MISSING.fullmatch(cell))


def is_comment(row: Row) -> bool:
    first = row.cells[0]
    return first.startswith(("#", "%", "//")) and not (is_missing(first) or is_number(first))


def is_unit_row(row: Row) -> bool:
    return all(is_missing(cell) or _UNIT.fullmatch(cell) for cell in row.cells)


def is_data(row: Row, width: int) -> bool:
    """Whether the row starts with a number, or half of the cells after its label are numbers."""
    if is_comment(row) or len(row.cells) < 2:
        return False
    cells = [cell for cell in row.cells[1:] if not is_missing(cell)]
    if is_number(row.cells[0]) or row.cells[1].lower() == "nan":
        return True
    return len(row.cells) >= width and 2 * sum(map(is_number, cells)) >= len(cells) > 0


def lacks_numbers(row: Row, label: str) -> bool:
    """Whether this is a row of the matrix, by its likeness to another's `label`, but is empty."""
    empty = len(row.cells) > 1 and all(map(is_missing, row.cells[1:]))
    return empty and differ_in_numbers(row.cells[0], label)


def best_delimiter(text: str, delimiters: Sequence[str]) -> str:
    """The one under which most of the first rows' text is numbers."""

    def numeric_characters(delimiter: str) -> int:
        rows: list[Row] = []
        with contextlib.suppress(ValueError):
            rows.extend(itertools.islice(text_table.rows(text[:200_000], delimiter), 30))
        cells = (cell for row in rows if len(row.cells) > 1 for cell in row.cells[:100])
        # Split at its spaces, "1, 2" would pass for two numbers with a decimal comma.
        return sum(len(cell.rstrip(",")) for cell in cells if is_number(cell))

    return max(delimiters, key=numeric_characters)


def counts(cells: Sequence[str]) -> bool:
    """Whether these are 0, 1, 2, ... or 1, 2, 3, ..."""
    numbers = [cell.removesuffix(".0") for cell in cells]
    return any(numbers == [str(i + first) for i in range(len(cells))] for first in (0, 1))


def are_identifiers(cells: Sequence[str], others: Sequence[str]) -> bool:
    """Whether these are distinct whole numbers, which few of the `others` are."""
    distinct = all(map(str.isdecimal, cells)) and len({*cells}) == len(cells) > 2
    if not distinct:
        return False
    numbers = [cell for cell in others if re.search(r"\d", cell)]
    return 4 * sum(map(str.isdecimal, numbers)) < len(numbers)


def differ_in_numbers(first: str, second: str) -> bool:
    """Whether two labels are of one series, as "ue1" and "ue2" are."""
    return re.sub(r"\d+", "0", first) == re.sub(r"\d+", "0", second) != ""


def period(labels: Sequence[str]) -> int:
    """After how many labels the same ones come again and again, or 0."""
    n = len({*labels})
    return n if 1 < n < len(labels) and [*labels] == [*labels[:n]] * (len(labels) // n) else 0


def block_length(lines: Sequence[int]) -> int:
    """The length of the runs of these line numbers, if there are several equal ones, or 0."""
    runs = [len([*run]) for _, run in itertools.groupby(n - i for i, n in enumerate(lines))]
    return runs[0] if len(runs) > 1 and min(runs) == max(runs) > 1 else 0


def listed(noun: str, numbers: Sequence[int]) -> str:
    more = f" and {len(numbers) - 5} more" * (len(numbers) > 5)
    return f"{noun}{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:5]))}{more}"


def axis_of_labels(labels: Sequence[str]) -> str:
    """The axis that labels such as "AP 1" and "AP 2" stand on, or ""."""
    words = {re.sub(r"[\W\d_]+", "", label).lower() for label in labels} - {"rx", "tx", "t"}
    return (len(words) == 1 and trace_axes.known_axis(words.pop())) or ""
