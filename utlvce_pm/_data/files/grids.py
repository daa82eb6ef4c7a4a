"""Open any file that holds one table as rows of cells."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

import pandas as pd

from utlvce_pm._data.files.delimited import text_rows
from utlvce_pm._data.files.layout import Format, Row
from utlvce_pm._errors import InputError


@contextmanager
def open_grid(
    path: Path, kind: str, form: Format, notices: list[str], has_numbers: bool = True
) -> Iterator[tuple[Iterator[Row], str | None]]:
    """The rows that are not blank, and the delimiter if it is text."""
    if kind == "text":
        with text_rows(path, form, notices, has_numbers) as opened:
            yield opened
    elif kind == "workbook":
        from utlvce_pm._data.files.workbooks import sheet_rows  # openpyxl is slow to import

        with sheet_rows(path, form, notices, has_numbers) as rows:
            yield rows, None
    elif kind == "parquet":
        frame = pd.read_parquet(path)
        if not isinstance(frame.index, pd.RangeIndex):
            frame = frame.reset_index()
        cells = frame.astype(object).where(frame.notna(), None).itertuples(index=False, name=None)
        yield enumerate(chain([tuple(frame.columns)], cells), 1), None
    else:
        raise InputError(
            f"samples= (--samples) and transpose= (--transpose) are for text, workbooks and "
            f"Parquet, and {path} is none of these. Leave the option out."
        )
