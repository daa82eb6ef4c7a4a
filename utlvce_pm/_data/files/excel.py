"""Read the sheets of an Excel workbook."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Iterator
from contextlib import closing
from itertools import chain, islice
from pathlib import Path
from typing import Any

import openpyxl

from utlvce_pm._data.collector import Collector
from utlvce_pm._data.files import cells
from utlvce_pm._data.files.layout import SAMPLE_ROWS, Format, Row, find_layout, is_blank
from utlvce_pm._data.files.table import Table
from utlvce_pm._data.names import positions
from utlvce_pm._errors import InputError

_BATCH_CELLS = 200_000


def add_workbook(
    collector: Collector, path: Path, name: Hashable, form: Format, alone: bool
) -> None:
    """Add each sheet. `alone` says that sheet names suffice to tell the environments apart."""
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles it does not keep
        try:
            workbook = openpyxl.load_workbook(file, read_only=True, data_only=True)
        except Exception as error:  # openpyxl has no error class for a damaged file
            raise InputError(
                f"Cannot read {path} as an Excel workbook ({error}). Unpack it if it is an "
                "archive, or save it again as .xlsx or CSV."
            ) from error
        with closing(workbook):
            sheets = _choose_sheets(workbook.worksheets, form, path, collector.notices)
            for sheet in sheets:
                own = cells.text(sheet.title) if alone else f"{name}/{sheet.title}"
                where = f"sheet {sheet.title!r} of {path}"
                try:
                    _add_sheet(collector, sheet, own if len(sheets) > 1 else name, form, where)
                except InputError as error:
                    if len(sheets) == 1 or form.sheet is not None:
                        raise
                    hint = "To read only some sheets, name them with sheet= (--sheet)."
                    raise InputError(f"{error} {hint}") from None


def _choose_sheets(sheets: list[Any], form: Format, path: Path, notices: list[str]) -> list[Any]:
    if form.sheet is not None:
        titles = [sheet.title for sheet in sheets]
        return [sheets[i] for i in positions(form.sheet, titles, f"the sheets of {path}")]
    chosen = []
    for sheet in sheets:
        sample = [row for _, row in islice(_rows(sheet, form.skip), SAMPLE_ROWS)]
        numeric = any(map(cells.is_number, chain.from_iterable(sample)))
        if numeric and sheet.sheet_state == "visible":
            chosen.append(sheet)
        elif sample:
            reason = "is hidden" if numeric else "holds no numbers"
            notices.append(f"Skipped sheet {sheet.title!r} of {path}, which {reason}.")
    if not chosen:
        raise InputError(
            f"No visible sheet of {path} holds numbers. If its cells are formulas, open and save "
            "it in a spreadsheet program, so that their values are stored."
        )
    return chosen


def _add_sheet(collector: Collector, sheet: Any, name: Hashable, form: Format, where: str) -> None:
    rows = _rows(sheet, form.skip)
    sample = list(islice(rows, SAMPLE_ROWS))
    width = max((len(row) for _, row in sample), default=1)
    layout = find_layout([_padded(row, width) for row in sample], form.header, where)
    table = Table(collector, layout, cells.Numbers(form.decimal, None), name, where)
    if layout.body:
        body = (_padded(row, width) for row in chain(sample, rows) if row[0] >= layout.body[0][0])
        while batch := list(islice(body, _BATCH_CELLS // width + 1)):
            table.add_cells(batch)
    table.finish()


def _rows(sheet: Any, skip: int) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs record too small an extent, which would lose rows
    for line, row in enumerate(sheet.iter_rows(values_only=True), 1):
        if line > skip and not is_blank(row):
            yield line, row


def _padded(row: Row, width: int) -> Row:
    return row[0], [*row[1], *[None] * (width - len(row[1]))]
