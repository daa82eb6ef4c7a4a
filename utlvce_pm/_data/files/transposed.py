"""Read a table with variables in rows and samples in columns, and the sheet of those samples."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice, takewhile
from typing import Any

import numpy as np
import pandas as pd

from utlvce_pm._data import limits
from utlvce_pm._data.collector import Collector
from utlvce_pm._data.files import cells
from utlvce_pm._data.files.layout import SAMPLE_ROWS, Row, find_layout, is_comment
from utlvce_pm._data.frames import add_frame, missing_word_remedy
from utlvce_pm._data.names import check_distinct, find_columns, plain
from utlvce_pm._data.options import Options
from utlvce_pm._data.summary_rows import is_summary_name
from utlvce_pm._errors import InputError, listing

# Numbers that describe a gene, as featureCounts, RSEM and annotation packages write them.
_ANNOTATION = re.compile(
    r"(gene|effective|transcript)?[ _.]?(chr(om(osome)?)?|start|end|strand|length|id)"
    r"|entrez([ _.]?gene)?([ _.]?id)?",
    re.IGNORECASE,
)


class SampleSheet:
    """Each sample's labels, and which samples the tables have shown so far."""

    def __init__(self, table: pd.DataFrame, options: Options, where: str) -> None:
        labels = list(dict.fromkeys([*options.labels, *options.describing]))
        if not options.labels:
            raise InputError(
                f"Name the column of {where} that holds the conditions, with environment= "
                f"(--environment): one of {listing(map(plain, table.columns))}."
            )
        if table.index.name is not None or not isinstance(table.index, pd.RangeIndex):
            table = table.reset_index(allow_duplicates=True)
        places = find_columns(labels, list(map(plain, table.columns)), f"the columns of {where}")
        self.where = where
        self.labels = table.iloc[:, places].set_axis(list(labels), axis=1)
        for name in options.describing:  # a file's "41.50" is still text
            if (
                self.labels[name].dtype == object
                and self.labels[name].dropna().map(cells.is_number).all()
            ):
                with suppress(ValueError):
                    self.labels[name] = pd.to_numeric(self.labels[name])
        self._columns = [list(map(cells.text, column)) for _, column in table.items()]
        self._names: list[str] = []
        self._seen: list[str] = []

    def names(self, header: Sequence[str], where: str) -> list[str]:
        """The samples: the column that shares the most names with the first table's header."""
        if not self._names:
            self._names = max(self._columns, key=lambda column: len(set(column) & set(header)))
            if not set(self._names) & set(header) - {""}:
                raise InputError(
                    f"No column of {self.where} names the samples of {where}, which are "
                    f"{listing(header[1:], 4)}. It begins with {listing(self._columns[0], 4)}. "
                    "Spell them alike; the table has one column for each sample."
                )
            check_distinct(self._names, "sample", self.where)
        return self._names

    def labels_of(self, samples: Sequence[str], where: str) -> pd.DataFrame:
        place = {name: i for i, name in enumerate(self._names)}
        if unlisted := [name for name in samples if name not in place]:
            spare = [name for name in self._names if name not in (*samples, *self._seen)]
            hint = f" The sheet has {listing(spare)} besides." if spare else ""
            raise InputError(
                f"Sample {listing(unlisted)} of {where} is missing from {self.where}.{hint} Add "
                "it to the sheet, spelt alike, or delete its column."
            )
        self._seen += samples
        check_distinct(self._seen, "sample", "the tables")
        return self.labels.iloc[[place[name] for name in samples]].set_axis(list(samples))

    def check_all_seen(self) -> None:
        if absent := [name for name in self._names if name not in self._seen]:
            raise InputError(
                f"Sample {listing(absent)} of {self.where} is missing from the data. Add its "
                "column, spelt alike, or delete its row of the sheet."
            )


def sheet_table(grid: Iterator[Row], labels: Sequence[Hashable], where: str) -> pd.DataFrame:
    """A sample sheet's cells. Its header is the first row that names a label column."""
    rows = [row for _, row in grid if not (is_comment(row) and not any(map(cells.text, row[1:])))]
    wanted = {str(label).casefold() for label in labels}
    top = next((i for i, r in enumerate(rows) if wanted & {cells.text(c).casefold() for c in r}), 0)
    if len(rows) < top + 2:
        raise InputError(f"There are no samples in {where}. Give a header and a row for each.")
    header, body = list(map(cells.text, rows[top])), rows[top + 1 :]
    if all(len(row) == len(header) + 1 for row in body) and any(cells.text(r[-1]) for r in body):
        header.insert(0, "")  # R writes no name for its row names
    padded = [[*row, *[None] * len(header)][: len(header)] for row in body]
    return pd.DataFrame([list(map(cells.label, r)) for r in padded], columns=header, dtype=object)


def add_transposed(
    collector: Collector,
    grid: Iterator[Row],
    numbers: cells.Numbers,
    sheet: SampleSheet | None,
    name: Hashable,
    where: str,
) -> None:
    """Only the rows that are asked for are kept, so the table may hold a whole genome."""
    options, opening = collector.options, list(islice(grid, SAMPLE_ROWS))
    # A row of labels would pass for a second header.
    asked = () if sheet else (*options.labels, *options.describing)
    label_rows = {str(label).casefold() for label in asked}
    labelled = [r for r in opening[1:] if cells.text(r[1][0]).casefold() in label_rows]
    unlabelled = [row for row in opening if row not in labelled]
    layout = find_layout(unlabelled, True, where, options.missing_words())
    header = {j: str(text) for j, text in layout.names.items()}
    listed = sheet.names(list(header.values()), where) if sheet else ()
    describing = [
        j
        for j, text in header.items()
        if text not in listed
        and (j == min(header) or _ANNOTATION.fullmatch(text) or _holds_words(layout.body, j))
    ]
    samples = {j: text for j, text in header.items() if j not in describing}
    if not describing or not samples:
        raise InputError(
            f"Expected the names of the variables in the first column of {where}, and then a "
            "column of numbers for each sample."
        )
    if len(describing) > 1:
        others = listing(header[j] for j in describing)
        collector.notices.append(f"Took columns {others} of {where} to describe the variables.")

    body = (row for row in chain(opening, grid) if row[0] >= layout.body[0][0] or row in labelled)
    rows = _wanted_rows(body, describing, max(header) + 1, options.columns, label_rows, where)
    values = [(key, line, row) for key, line, row in rows if key.casefold() not in label_rows]
    if options.columns is None and (tallies := _tallies([key for key, _, _ in values])):
        collector.notices.append(f"Skipped rows {listing(tallies)} of {where}, which are totals.")
        values = [row for row in values if row[0] not in tallies]
    numbers.settle((row[j] for _, _, row in values[:SAMPLE_ROWS] for j in samples), where)
    frame = pd.DataFrame(
        np.array([_parsed(*row, samples, numbers, options, where) for row in values], dtype=float)
        .reshape(len(values), len(samples))
        .T,
        index=list(samples.values()),
        columns=[key for key, _, _ in values],
    )
    for key, _, row in rows:
        if key.casefold() in label_rows:
            frame[key] = np.array([cells.label(row[j]) for j in samples], dtype=object)
    if sheet is not None:
        frame = pd.concat([sheet.labels_of(list(samples.values()), where), frame], axis=1)
    add_frame(collector, frame, name, f"{where} (transposed)")


def _tallies(names: list[str]) -> list[str]:
    """HTSeq's counts of reads that have no gene, and the summaries that close a table."""
    closing = takewhile(lambda name: is_summary_name(name, clearly=True), reversed(names))
    return [*(name for name in names if name.startswith("__")), *closing]


def _holds_words(body: Sequence[Row], j: int) -> bool:
    column = [row[j] for _, row in body if j < len(row)]
    return sum(map(cells.is_word, column)) > sum(map(cells.is_number, column))


def _wanted_rows(
    body: Iterator[Row],
    describing: Sequence[int],
    width: int,
    columns: Sequence[Hashable] | None,
    label_rows: set[str],
    where: str,
) -> list[tuple[str, int, Sequence[Any]]]:
    """Each row's name, line and cells. `columns` may go by any column that describes it."""
    wanted = {str(column).casefold() for column in columns or ()} | label_rows
    found, count = [], 0
    for line, row in body:
        if not any(map(cells.text, row[1:])) and (is_comment(row) or len(row) < width):
            continue  # a remark
        if len(row) < width or any(map(cells.text, row[width:])):
            raise InputError(
                f"Line {line} of {where} has {len(row)} fields, but the table has {width}. Look "
                "there for a cut-off row or a stray delimiter or quote."
            )
        names = [cells.text(row[j]) for j in describing]
        asked = [name for name in names if name.casefold() in wanted]
        if not any(names) and columns is None:
            raise InputError(f"Line {line} of {where} names no variable. Name it, or delete it.")
        if asked or columns is None:
            count += 1
            if count <= limits.MOST_VARIABLES + len(label_rows):
                found.append(((asked or list(filter(None, names)))[0], line, row))
    limits.check_variable_count(count - len(label_rows))
    return found


def _parsed(
    key: str,
    line: int,
    row: Sequence[Any],
    samples: dict[int, str],
    numbers: cells.Numbers,
    options: Options,
    where: str,
) -> list[float | None]:
    values = numbers.values([row[j] for j in samples], key, options.missing_words(key))
    if None in values:
        j = list(samples)[values.index(None)]
        remedy = f"Correct it, or {missing_word_remedy(cells.text(row[j])[:40])}"
        if cells.is_number(row[j]):
            remedy = "Say which mark is decimal with decimal= (--decimal)"
        elif not any(cells.is_number(row[k]) for k in samples):
            remedy = f"If that row labels the samples, pass environment={key!r} (--environment)"
        raise InputError(
            f"Row {key!r} has {cells.text(row[j])[:40]!r} for sample {samples[j]!r}, on line "
            f"{line} of {where}, which cannot be read as a number. {remedy}."
        )
    return values
