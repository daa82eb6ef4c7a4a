"""Read the sheets of a workbook: Excel's, old or new, or OpenDocument's."""

from __future__ import annotations

import warnings
import zipfile
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import IO, Any, NamedTuple

import openpyxl
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from utlvce_pm._data.collector import Collector
from utlvce_pm._data.files import cells
from utlvce_pm._data.files.layout import SAMPLE_ROWS, Format, Row, find_layout, is_blank
from utlvce_pm._data.files.table import Table
from utlvce_pm._data.names import positions
from utlvce_pm._errors import InputError, listing

_BATCH_CELLS = 200_000


class Sheet(NamedTuple):
    title: str
    is_visible: bool
    rows: Callable[[], Iterable[Sequence[Any]]]


def add_workbook(
    collector: Collector, path: Path, name: Hashable, form: Format, alone: bool
) -> None:
    """Add each sheet. `alone` says that sheet names suffice to tell the environments apart."""
    with open_sheets(path) as every:
        sheets = _choose_sheets(every, form, path, collector.notices)
        for sheet in sheets:
            own = cells.text(sheet.title) if alone else f"{name}/{sheet.title}"
            where = f"sheet {sheet.title!r} of {path}"
            if collector.options.labels and (len(sheets) > 1 or not alone):
                collector.source = own
            try:
                _add_sheet(collector, sheet, own if len(sheets) > 1 else name, form, where)
            except InputError as error:
                if len(sheets) == 1 or form.sheet is not None:
                    raise
                hint = "To read only some sheets, name them with sheet= (--sheet)."
                raise InputError(f"{error} {hint}") from None


@contextmanager
def sheet_rows(
    path: Path, form: Format, notices: list[str], has_numbers: bool
) -> Iterator[Iterator[Row]]:
    """The rows of the one sheet with numbers; or, of a table without any, of the first sheet."""
    with open_sheets(path) as every:
        sheets = _choose_sheets(every, form, path, notices) if has_numbers else every[:1]
        if len(sheets) > 1:
            titles = listing(sheet.title for sheet in sheets)
            raise InputError(f"Name one of the sheets {titles} of {path} with sheet= (--sheet).")
        width = max(
            (len(r) for _, r in islice(_rows(sheets[0], form.skip), SAMPLE_ROWS)), default=1
        )
        yield (_padded(row, width) for row in _rows(sheets[0], form.skip))


@contextmanager
def open_sheets(path: Path) -> Iterator[list[Sheet]]:
    """openpyxl streams .xlsx. Calamine reads every other kind, but holds a sheet in memory."""
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles it does not keep
        try:
            if _is_xlsx(file):
                book = openpyxl.load_workbook(file, read_only=True, data_only=True)
                sheets = [
                    Sheet(sheet.title, sheet.sheet_state == "visible", partial(_streamed, sheet))
                    for sheet in book.worksheets
                ]
            else:
                book = CalamineWorkbook.from_filelike(file)
                sheets = [
                    Sheet(s.name, s.visible == SheetVisibleEnum.Visible, _loaded(book, s.name).copy)
                    for s in book.sheets_metadata
                    if s.typ == SheetTypeEnum.WorkSheet
                ]
        except Exception as error:  # neither has one error class for a damaged file
            raise InputError(
                f"Cannot read {path} as an Excel workbook or an OpenDocument sheet ({error}). "
                "Unpack it if it is an archive, or save it again as .xlsx or CSV, without a "
                "password."
            ) from error
        with closing(book):
            yield sheets


def _is_xlsx(file: IO[bytes]) -> bool:
    parts = zipfile.ZipFile(file).namelist() if file.read(2) == b"PK" else ["mimetype"]
    file.seek(0)
    return not {"mimetype", "xl/workbook.bin"} & set(parts)


def _streamed(sheet: Any) -> Iterable[Sequence[Any]]:
    sheet.reset_dimensions()  # some programs record too small an extent, which would lose rows
    return sheet.iter_rows(values_only=True)


def _loaded(book: Any, title: str) -> list[list[Any]]:
    """These formats store every number as a float, a label or a name such as 2 included."""
    rows = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
    return [[int(c) if isinstance(c, float) and c.is_integer() else c for c in row] for row in rows]


def _choose_sheets(
    sheets: list[Sheet], form: Format, path: Path, notices: list[str]
) -> list[Sheet]:
    if form.sheet is not None:
        titles = [sheet.title for sheet in sheets]
        return [sheets[i] for i in positions(form.sheet, titles, f"the sheets of {path}")]
    chosen = []
    for sheet in sheets:
        sample = [row for _, row in islice(_rows(sheet, form.skip), SAMPLE_ROWS)]
        numeric = any(map(cells.is_number, chain.from_iterable(sample)))
        if numeric and sheet.is_visible:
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


def _add_sheet(
    collector: Collector, sheet: Sheet, name: Hashable, form: Format, where: str
) -> None:
    rows = _rows(sheet, form.skip)
    sample = list(islice(rows, SAMPLE_ROWS))
    width = max((len(row) for _, row in sample), default=1)
    padded = [_padded(row, width) for row in sample]
    layout = find_layout(padded, form.header, where, collector.options.missing_words())
    table = Table(collector, layout, cells.Numbers(form.decimal, None), name, where)
    if layout.body:
        body = (_padded(row, width) for row in chain(sample, rows) if row[0] >= layout.body[0][0])
        while batch := list(islice(body, _BATCH_CELLS // width + 1)):
            table.add_cells(batch)
    table.finish()


def _rows(sheet: Sheet, skip: int) -> Iterator[Row]:
    for line, row in enumerate(sheet.rows(), 1):
        if line > skip and not is_blank(row):
            yield line, row


def _padded(row: Row, width: int) -> Row:
    return row[0], [*row[1], *[None] * (width - len(row[1]))]
