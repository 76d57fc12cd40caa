"""Excel and OpenDocument workbooks."""

import csv
import io
import os
from collections.abc import Iterator
from typing import Any

from .limits import Refused, allow


def workbook_sheets(path: str, max_bytes: int) -> Iterator[tuple[str, str]]:
    """The name of each sheet that has cells, and its CSV text. Line n is row n."""
    from python_calamine import CalamineError, CalamineWorkbook

    allow(min(10 * os.path.getsize(path), max_bytes))
    too_large = Refused(
        f"the workbook expands to more than the {max_bytes / 1e6:.3g} MB that a table may have; "
        "keep only the sheet and the rows that you need"
    )
    try:
        with open(path, "rb") as file:  # by its content: given a path, calamine trusts the suffix
            workbook = CalamineWorkbook.from_filelike(file)
        sheets = {name: workbook.get_sheet_by_name(name) for name in workbook.sheet_names}
    except CalamineError as error:
        raise too_large if "limit exceeded" in str(error) else error from None
    for name, sheet in sheets.items():
        if sheet.end is None:
            continue
        if (sheet.end[0] + 1) * (sheet.end[1] + 1) > max_bytes // 4:
            raise too_large
        text = io.StringIO()
        writer = csv.writer(text)
        for row in sheet.to_python(skip_empty_area=False):
            if (max_bytes := max_bytes - writer.writerow(map(cell_text, row))) < 0:
                raise too_large
        yield name, text.getvalue()


def cell_text(value: Any) -> str:
    """A cell on one line. No number is left with three decimals, which could be thousands."""
    if not isinstance(value, float):
        return " ".join(str(value).split())
    text = repr(value).removesuffix(".0")
    return text + "0" * (text[-4:-3] == ".")
