"""Stream CSV and its kin in pieces: Arrow parses the clean ones, `Table` all the others."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from utlvce_pm._data.collector import Collector
from utlvce_pm._data.files import cells
from utlvce_pm._data.files.decoding import as_windows_text, open_text
from utlvce_pm._data.files.layout import (
    SAMPLE_ROWS,
    Format,
    Row,
    find_layout,
    is_blank,
    without_comment_mark,
)
from utlvce_pm._data.files.table import Table
from utlvce_pm._data.frames import row_environments
from utlvce_pm._data.summary_rows import summary_rows
from utlvce_pm._errors import InputError

_PIECE_CHARACTERS = 4_000_000
_LONGEST_LINE = 50_000_000
_MOST_LINES_IN_A_CELL = 1_000


def add_delimited(collector: Collector, path: Path, name: Hashable, form: Format) -> None:
    where = str(path)
    with open_text(path, form.encoding) as file:
        opening, line, delimiter = _start(file, form, where, collector.notices)
        sample = [row for row in _rows(opening, line, delimiter, where) if not is_blank(row[1])]
        layout = find_layout(sample, form.header, where, collector.options.missing_words())
        options = collector.options
        asked = (*options.labels, *options.describing, *(options.columns or ()))
        layout = without_comment_mark(layout, asked, collector.notices, where)
        table = Table(collector, layout, cells.Numbers(form.decimal, delimiter), name, where)
        if layout.body:
            opening = opening.split("\n", layout.body[0][0] - line)[-1]
            line = layout.body[0][0]
            for piece in chain([opening], _pieces(file, where)):
                piece = as_windows_text(piece, where, collector.notices)
                if not _add_quickly(table, piece, line, delimiter):
                    table.add_cells(_rows(piece, line, delimiter, where))
                line += piece.count("\n")
        table.finish()


@contextmanager
def text_rows(
    path: Path, form: Format, notices: list[str], has_numbers: bool
) -> Iterator[tuple[Iterator[Row], str]]:
    """Every row that is not blank, cell by cell, and the delimiter."""
    where = str(path)
    with open_text(path, form.encoding) as file:
        opening, first, delimiter = _start(file, form, where, notices, has_numbers)

        def rows(line: int) -> Iterator[Row]:
            for piece in chain([opening], _pieces(file, where)):
                piece = as_windows_text(piece, where, notices)
                yield from (r for r in _rows(piece, line, delimiter, where) if not is_blank(r[1]))
                line += piece.count("\n")

        yield rows(first), delimiter


def _start(
    file: IO[str], form: Format, where: str, notices: list[str], has_numbers: bool = True
) -> tuple[str, int, str]:
    """The opening text, the number of its first line, and the delimiter."""
    skipped = sum(1 for _ in islice(file, form.skip))
    opening = as_windows_text(_whole_records(file, _opening(file, where)), where, notices)
    line, delimiter = skipped + 1, form.delimiter
    if declared := re.match(r'"?sep=(.)"?[,;\t]*\n', opening):  # Excel's convention
        opening, line, delimiter = opening[declared.end() :], line + 1, delimiter or declared[1]
    if opening.lstrip().startswith(("{", "[{", "[[", "[\n", "<?xml", "<!DOC", "<html")):
        raise InputError(f"Cannot read {where}: it is JSON or markup. Save it as CSV.")
    return opening, line, delimiter or _find_delimiter(opening, has_numbers)


def _opening(file: IO[str], where: str) -> str:
    """The first lines: enough to see the layout, however many are blank or very long."""
    lines: list[str] = []
    useful = characters = 0
    while useful < SAMPLE_ROWS and characters < 10_000_000 and (line := _line(file, where)):
        lines.append(line)
        useful += not (line.isspace() or line.startswith("#"))
        characters += len(line)
    return "".join(lines)


def _pieces(file: IO[str], where: str) -> Iterator[str]:
    while piece := file.read(_PIECE_CHARACTERS):
        yield _whole_records(file, piece + _line(file, where))


def _line(file: IO[str], where: str) -> str:
    line = file.readline(_LONGEST_LINE)
    if len(line) == _LONGEST_LINE:
        raise InputError(
            f"A line of {where} has over {_LONGEST_LINE:,} characters. If the table is "
            "transposed, save it with one observation on each line."
        )
    return line


def _whole_records(file: IO[str], piece: str) -> str:
    """Extend a piece that ends inside a quoted cell to the end of that record."""
    extra: list[str] = []
    quotes = piece.count('"') if '"' in piece else 0
    while quotes % 2 and len(extra) < _MOST_LINES_IN_A_CELL and (line := file.readline()):
        extra.append(line)
        quotes += line.count('"')
    return piece + "".join(extra)


def _rows(piece: str, first_line: int, delimiter: str, where: str) -> Iterator[Row]:
    if delimiter == " ":
        piece = re.sub(r"(?m)^ +| +$", "", piece.replace("\t", " "))
    elif '"' in piece:
        piece = re.sub(rf'(?m)" +(?={re.escape(delimiter)}|$)', '"', piece)
    reader = csv.reader(io.StringIO(piece), delimiter=delimiter, skipinitialspace=True, strict=True)
    line = first_line
    try:
        for row in reader:
            yield line, row
            line = first_line + reader.line_num
    except csv.Error as error:
        raise InputError(
            f"Cannot split line {line} of {where} into fields ({error}). Look there for an "
            "unmatched quote, or name the separator with delimiter= (--delimiter)."
        ) from error


def _find_delimiter(opening: str, has_numbers: bool) -> str:
    lines = [line for line in opening.split("\n") if line.strip()]
    if len(plain := [line for line in lines if not line.startswith("#")]) > 1:
        lines = plain  # otherwise # begins every row's label
    lines = [line[:5_000] for line in lines[len(lines) // 2 :][:20]]
    share = {}
    for delimiter in "\t;|, ":
        rows = [
            next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
            for line in lines
        ]
        widths = Counter(map(len, rows)).most_common(1)
        if widths and widths[0][0] > 1:
            fields = list(chain.from_iterable(rows))
            share[delimiter] = sum(map(cells.is_number, fields)) / len(fields)
    if not has_numbers:
        everywhere = (mark for mark in "\t;,| " if all(mark in line for line in lines))
        return next(everywhere, ",")
    # Commas and spaces occur inside numbers and labels; the others hardly do.
    certain = [delimiter for delimiter in "\t;|" if share.get(delimiter)]
    return max(certain or share, key=share.__getitem__, default=",")


def _add_quickly(table: Table, piece: str, line: int, delimiter: str) -> bool:
    """Add a piece of plain numbers. At anything unusual add nothing, and return False."""
    if table.notes:
        return False
    header = table.layout.header
    if header and any(map(cells.is_number, header)):
        unquoted = piece.replace('"', "")
        if delimiter.join(header) + "\n" in unquoted:  # a repeat would pass for a row of data
            return False
    decimal = table.numbers.decimal
    # While the decimal mark is unknown only whole numbers are beyond doubt.
    types = dict.fromkeys(map(str, table.chosen), pa.float64() if decimal else pa.int64())
    types |= dict.fromkeys(
        map(str, [*table.vacant, *table.row_names, *table.describing]), pa.string()
    )
    types |= dict.fromkeys(map(str, table.labels), pa.dictionary(pa.int32(), pa.string()))
    try:
        parsed = pyarrow.csv.read_csv(
            pa.py_buffer(piece.encode()),
            pyarrow.csv.ReadOptions(column_names=list(map(str, range(table.layout.width)))),
            pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values='"' in piece),
            pyarrow.csv.ConvertOptions(
                column_types=types,
                include_columns=list(types),
                null_values=cells.MISSING,
                decimal_point=decimal or ".",
            ),
        )
    except pa.ArrowInvalid:
        return False
    # Arrow lets an unclosed quote swallow the rows after it.
    lines = line + np.arange(piece.count("\n") + (not piece.endswith("\n")))
    if parsed.num_rows != len(lines):
        lines = line + np.flatnonzero(list(map(bool, piece.split("\n"))))
        if '"' in piece or parsed.num_rows != len(lines):
            return False

    def label_of(i: int) -> Hashable:
        return tuple(parsed[str(j)][i].as_py() for j in table.labels)

    if any(summary_rows(parsed[str(j)], label_of).any() for j in table.row_names):
        return False
    if any(any(parsed[str(j)].unique().to_pylist()) for j in table.vacant):
        return False

    values = np.empty((parsed.num_rows, len(table.chosen)), order="F")
    for i, j in enumerate(table.chosen):
        values[:, i] = parsed[str(j)].to_numpy()
    finite = np.isfinite(values)
    if not (finite.any(axis=1) if table.collector.options.missing != "refuse" else finite).all():
        return False
    labels = [_labels(parsed[str(j)].combine_chunks()) for j in table.labels]
    environments = row_environments(labels) if labels else None
    if environments is not None and environments.isna().any():
        return False
    others = [parsed[str(j)].to_pylist() for j in table.describing]
    table.add_values(values, environments, lines, others)
    return True


def _labels(column: pa.DictionaryArray) -> pd.Series:
    names = [cells.label(cell) for cell in column.dictionary.to_pylist()]
    codes, distinct = pd.factorize(np.array(names, dtype=object))
    categories = pd.Index(distinct, dtype=object)
    return pd.Series(pd.Categorical.from_codes(codes[column.indices.to_numpy()], categories))
