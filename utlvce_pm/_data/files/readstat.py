"""Read SPSS and Stata files in batches."""

from __future__ import annotations

from collections.abc import Hashable
from itertools import count
from pathlib import Path

import pandas as pd

from utlvce_pm._data.collector import Collector
from utlvce_pm._data.files.extras import damaged, library
from utlvce_pm._data.frames import add_columns, choose_columns

_BATCH_CELLS = 5_000_000


def add_statistics_file(collector: Collector, path: Path, name: Hashable, is_stata: bool) -> None:
    """Declared missing values are missing. Value labels name environments and covariates."""
    pyreadstat = library("pyreadstat", "readstat", path)
    read = pyreadstat.read_dta if is_stata else pyreadstat.read_sav
    start, step, where = 0, 1_000, str(path)
    for batch in count():
        try:
            frame, meta = read(where, row_offset=start, row_limit=step)
        except Exception as error:
            raise damaged(path, "a Stata file" if is_stata else "an SPSS file", error) from error
        if not batch:
            labels, chosen = choose_columns(collector, frame, where)
        elif frame.empty:
            return
        for column in frame.columns[labels]:
            meanings = meta.variable_value_labels.get(column, {})
            if (
                not meanings
                and column not in frame.columns[labels[: len(collector.options.labels)]]
            ):
                continue
            values = frame[column].dropna().unique().tolist()
            frame[column] = frame[column].map(
                pd.Series([meanings.get(v, _label(v)) for v in values], values, dtype=object)
            )
        frame.index += start
        add_columns(collector, frame, labels, chosen, name, where)
        if len(frame) < step:
            return
        start, step = start + step, _BATCH_CELLS // frame.shape[1] + 1


def _label(value: object) -> object:
    """These formats store whole numbers as floats, and a missing text as an empty one."""
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return None if value == "" else value
