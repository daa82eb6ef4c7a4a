"""Stream a Parquet file in batches."""

from __future__ import annotations

from collections.abc import Hashable
from pathlib import Path

import pyarrow.parquet

from utlvce_pm._data import limits
from utlvce_pm._data.collector import Collector
from utlvce_pm._data.files.layout import SAMPLE_ROWS
from utlvce_pm._data.frames import add_rows, as_numbers, choose_columns
from utlvce_pm._errors import InputError

_BATCH_CELLS = 1_000_000


def add_parquet(collector: Collector, path: Path, name: Hashable) -> None:
    where, options = str(path), collector.options
    # Buffered, so that a file written as one huge row group is not loaded whole.
    with pyarrow.parquet.ParquetFile(path, buffer_size=1 << 16, pre_buffer=False) as file:
        if not file.metadata.num_rows:
            raise InputError(f"There are no rows in {where}. Leave that file out.")
        schema = file.schema_arrow
        head = schema.empty_table().to_pandas(ignore_metadata=True)
        for index in (schema.pandas_metadata or {}).get("index_columns", []):
            if isinstance(index, str) and index != options.environment and not options.columns:
                head = head.drop(columns=index)
                collector.notices.append(
                    f"Left out column {index!r}, which is a saved row index. If it is a variable, "
                    "name it in columns= (--columns)."
                )
        if not options.columns:
            limits.check_variable_count(
                len(head.columns) - (options.environment is not None), file.metadata.num_rows
            )
            # The first rows tell an index from a variable.
            first = next(file.iter_batches(SAMPLE_ROWS, columns=list(head.columns)))
            head = first.to_pandas(ignore_metadata=True)
        label, chosen = choose_columns(collector, head, where)
        needed = [head.columns[j] for j in [*chosen, label] if j is not None]
        for batch in file.iter_batches(_BATCH_CELLS // len(needed), columns=needed):
            frame = batch.select(needed).to_pandas(ignore_metadata=True)
            rows = as_numbers(frame, list(range(len(chosen))), options, where)
            add_rows(collector, rows, name if label is None else frame.iloc[:, -1], where)
