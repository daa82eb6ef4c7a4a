"""Read the body of a laid-out grid cell by cell, blaming the exact line for any fault."""

from __future__ import annotations

import datetime
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from utlvce_pm._data import summary_rows
from utlvce_pm._data.collector import (
    MISSING_REMEDY,
    UNLABELLED_REMEDY,
    Collector,
    unmeasured_remedy,
)
from utlvce_pm._data.design.columns import described
from utlvce_pm._data.files import cells
from utlvce_pm._data.files.layout import Layout, Row, is_blank, is_comment
from utlvce_pm._data.frames import (
    MOST_NAME_COLUMNS,
    add_rows,
    choose_columns,
    missing_word_remedy,
    not_numeric,
    row_environments,
)
from utlvce_pm._data.refusals import CurableError
from utlvce_pm._errors import InputError


class Table:
    """One text file or sheet on its way into a collector."""

    def __init__(
        self,
        collector: Collector,
        layout: Layout,
        numbers: cells.Numbers,
        name: Hashable,
        where: str,
    ) -> None:
        self.collector, self.layout, self.numbers = collector, layout, numbers
        self.name, self.where = name, where
        self.notes: list[Row] = []  # lone remarks: a footer, unless data follow

        places = list(layout.names)
        sample = [
            [cells.text(row[j]) for j in places] for _, row in layout.body if len(row) > places[-1]
        ]
        head = pd.DataFrame(sample, columns=list(layout.names.values()), dtype=object)
        labels, chosen = choose_columns(collector, head, where, counter_is_index=True)
        count = len(collector.options.labels)
        self.labels = [places[j] for j in labels[:count]]
        self.describing = [places[j] for j in labels[count:]]
        self.chosen = [places[j] for j in chosen]
        self.vacant = [j for j in range(layout.width) if j not in layout.names]
        spare = sorted({*places} - {*self.labels, *self.describing, *self.chosen})
        self.row_names = spare[:MOST_NAME_COLUMNS]
        self._summaries: list[str] = []
        self._needed = places[-1] + 1
        for j in self.chosen:
            if layout.names[j] == "":
                raise InputError(
                    f"Column number {j + 1} of {where} has values but no name. Name it, or choose "
                    "the other columns with columns= (--columns)."
                )
        numbers.settle(
            (row[j] for _, row in layout.body for j in self.chosen if j < len(row)), where
        )
        if layout.title is not None:
            collector.notices.append(f"Skipped the title of {where}: {layout.title[:60]!r}.")
        if layout.units is not None:
            collector.notices.append(f"Skipped line {layout.units} of {where}, a row of units.")

    def add_cells(self, grid: Iterable[Row]) -> None:
        """Add rows of cells, which may be written in any way that is beyond doubt."""
        rows = [
            (line, row) for line, row in self._without_summaries(grid) if self._is_data(line, row)
        ]
        self.numbers.settle((row[j] for _, row in rows for j in self.chosen), self.where)
        values = np.empty((len(rows), len(self.chosen)))
        faults = []
        for k, j in enumerate(self.chosen):
            words = self.collector.options.missing_words(self.layout.names[j])
            parsed = self.numbers.values([row[j] for _, row in rows], j, words)
            if None in parsed:
                faults.append((parsed.index(None), j))
            else:
                values[:, k] = parsed
        if faults:
            i, j = min(faults)
            raise self._unreadable(*rows[i], j)
        columns = [
            pd.Series([cells.label(row[j]) for _, row in rows], dtype=object) for j in self.labels
        ]
        labels = row_environments(columns) if columns else None
        if self.collector.options.missing == "refuse":
            self._check_complete(rows, values, labels)
        lines = np.array([line for line, _ in rows], dtype=np.int64)
        self.add_values(values, labels, lines, [[r[j] for _, r in rows] for j in self.describing])

    def add_values(
        self,
        values: np.ndarray,
        labels: pd.Series | None,
        lines: np.ndarray,
        others: list[list[Any]],
    ) -> None:
        """`others` are the cells of the covariates and times, by column."""
        columns = [self._describing(*pair) for pair in zip(self.describing, others, strict=True)]
        names = self.name if labels is None else labels
        add_rows(self.collector, values, names, lines, self.where, described(columns))

    def _describing(self, j: int, column: list[Any]) -> pd.Series:
        """Numbers where they can be read so, and otherwise text."""
        distinct = list(dict.fromkeys(column))
        self.numbers.settle(filter(cells.is_number, distinct), self.where)
        words = self.collector.options.missing_words(self.layout.names[j])
        pairs = zip(distinct, self.numbers.values(distinct, j, words), strict=True)
        meanings = {cell: cells.text(cell) if value is None else value for cell, value in pairs}
        return pd.Series([meanings[cell] for cell in column], dtype=object)

    def finish(self) -> None:
        if self._summaries:
            self.collector.notices.append(summary_rows.skipped(self._summaries, self.where))
        if self.notes:
            line, row = self.notes[0]
            self.collector.notices.append(
                f"Skipped the text below the table in {self.where}, from line {line}: "
                f"{cells.text(row[0])[:60]!r}."
            )

    def _without_summaries(self, grid: Iterable[Row]) -> list[Row]:
        """Their names stand in a spare column, or else in the margin or over the first value."""
        rows = [(line, row) for line, row in grid if not is_blank(row)]

        def label_of(i: int) -> Hashable:
            return tuple(cells.text(rows[i][1][j]) for j in self.labels if j < len(rows[i][1]))

        for j in sorted({*self.row_names, *self.vacant[:1], min(self.chosen)}):
            names = np.array([cells.text(r[j]) if j < len(r) else "" for _, r in rows], object)
            mask = summary_rows.summary_rows(names, label_of)
            self._summaries += names[mask].tolist()
            rows = [row for row, is_summary in zip(rows, mask, strict=True) if not is_summary]
        return rows

    def _is_data(self, line: int, row: Sequence[Any]) -> bool:
        lone = is_blank(row[1:])
        if is_blank(row) or (is_comment(row) and (lone or len(row) < self._needed)):
            return False
        if lone and len(self.layout.names) > 2 and cells.is_word(row[0]):
            self.notes.append((line, row))
            return False
        if self.notes:
            line, row = self.notes[0]
            raise InputError(
                f"Line {line} of {self.where} holds only {cells.text(row[0])[:60]!r}, in the "
                "middle of the table. Delete or complete it. If it heads a new environment, put "
                "the environments in a column or in separate files."
            )
        header = self.layout.header
        if header and cells.text(row[0]) == header[0] and list(map(cells.text, row)) == header:
            self.collector.notices.append(f"Skipped repeats of the header in {self.where}.")
            return False
        if len(row) < self._needed or not is_blank(row[self.layout.width :]):
            raise InputError(
                f"Line {line} of {self.where} has {len(row)} fields, but the table has "
                f"{self._needed}. Look there for a cut-off row or a stray delimiter or quote."
            )
        for j in self.vacant:
            if j < len(row) and cells.text(row[j]):
                raise InputError(
                    f"Line {line} of {self.where} has {cells.text(row[j])[:40]!r} in column "
                    f"number {j + 1}, which is outside the table. Delete it or name the column."
                )
        return True

    def _check_complete(
        self, rows: list[Row], values: np.ndarray, labels: pd.Series | None
    ) -> None:
        if labels is not None and labels.isna().any():
            raise InputError(
                f"The environment column {self.collector.options.environment!r} is missing a "
                f"value on line {rows[labels.isna().argmax()][0]} of {self.where}. Fill it in, "
                f"or {UNLABELLED_REMEDY}."
            )
        if (faults := np.argwhere(~np.isfinite(values))).size:
            i, j = faults[0]
            kind = "a missing" if np.isnan(values[i, j]) else "an infinite"
            name = self.name if labels is None else labels.iloc[i]
            column = self.layout.names[self.chosen[j]]
            alike = values[:, j] if labels is None else values[[name == n for n in labels], j]
            remedy = f"Fill it in, or {MISSING_REMEDY}."
            if len(alike) > 1 and np.isnan(alike).all():
                remedy = unmeasured_remedy(repr(column))
            raise CurableError(
                f"Column {column!r} has {kind} value in environment "
                f"{name!r}, on line {rows[i][0]} of {self.where}. {remedy}"
            )

    def _unreadable(self, line: int, row: Sequence[Any], j: int) -> InputError:
        name, shown = self.layout.names[j], cells.text(row[j])[:40]
        place = f"Column {name!r} has {shown!r} on line {line} of {self.where}"
        if cells.is_number(row[j]):
            mark = self.numbers.decimal or "."
            return InputError(
                f"{place}, but elsewhere the decimal mark is {mark!r}. If the other mark separates "
                f"thousands, pass decimal={mark!r} (--decimal); if not, use one mark throughout."
            )
        column = [other[j] for _, other in self.layout.body if j < len(other)]
        if any(map(cells.is_number, column)):
            return InputError(
                f"{place}, which is not a number. Correct it; or, if it stands for a missing "
                f"value, {missing_word_remedy(shown)}."
            )
        dated = isinstance(row[j], datetime.date | datetime.time)
        content = "dates or times" if dated else f"text such as {shown!r} (line {line})"
        transposed = j == 0 and len(set(column)) == len(column) < min(len(self.chosen), 29)
        return not_numeric(name, self.where, content, self.collector.options, transposed)
