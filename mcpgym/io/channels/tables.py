"""CSV files and sheets of gains: a matrix, or a list with one row a link."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from mcpgym.io import formats, isolated, text_table
from mcpgym.io.channels.table_cells import (
    best_delimiter,
)
from mcpgym.io.channels.table_layout import Table
from mcpgym.io.variables import Variable

# While it is parsed, a table takes about this many times the memory of its text.
_MEMORY_PER_BYTE = 20


class TableReader:
    """Tables as variables. A matrix has its sheet's name; a list of links has one a column."""

    def __init__(self, path: Path, kind: str, max_bytes: int, decimal: str | None) -> None:
        max_bytes //= _MEMORY_PER_BYTE
        if (size := formats.content_size(path, max_bytes)) > max_bytes:
            raise ValueError(
                f"as a table of {size / 1e6:.3g} MB it would take "
                f"{_MEMORY_PER_BYTE * size / 1e9:.3g} GB to read, more than max_gb; raise max_gb, "
                "or save the array with np.save"
            )
        if kind == "workbook":
            texts, delimiters = isolated.read_sheets(path, max_bytes), [","]
        else:
            text = next(text_table.decodings(path.read_bytes(), None))
            if "\0" in text.rstrip("\0"):
                raise formats.unrecognised(path)
            texts, delimiters = {"table": text}, [*text_table.DELIMITERS]
        self.variables: dict[str, Variable] = {}
        self._arrays: dict[str, np.ndarray] = {}
        for sheet, text in texts.items():
            try:
                self._add_table(
                    sheet, Table(text, best_delimiter(text, delimiters), decimal), texts
                )
            except ValueError as error:
                if len(texts) == 1:
                    raise
                self.variables[sheet] = Variable((), str(error))
        if not self.variables:
            raise ValueError(
                "it holds no table of two or more rows and columns of numbers; save the array "
                "with np.save"
            )

    def _add_table(self, sheet: str, table: Table, texts: Mapping[str, str]) -> None:
        if len(table.body) < 2:
            return
        if link_columns := table.link_columns():
            prefix = f"{sheet}/" if len(texts) > 1 else ""
            for heading, array in table.links(link_columns).items():
                self._add(prefix + heading, array, tuple(link_columns), table)
            return
        array, dimensions = table.matrix()
        if min(array.shape) > 1:
            self._add(sheet, array, dimensions, table)

    def _add(self, name: str, array: np.ndarray, dimensions: tuple[str, ...], table: Table) -> None:
        self._arrays[name] = array
        self.variables[name] = Variable(
            array.shape,
            dimensions=dimensions,
            periods=table.periods,
            notices=(*table.notices,),
            left_out=(*table.left_out,),
        )

    def read(self, name: str) -> np.ndarray:
        """The array."""
        return self._arrays[name]
