"""Stream a Parquet file, or a folder of them, in batches."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.dataset
import pyarrow.parquet

from utlvce_pm._data import limits
from utlvce_pm._data.collector import Collector
from utlvce_pm._data.files.layout import SAMPLE_ROWS
from utlvce_pm._data.frames import MOST_NAME_COLUMNS, add_columns, choose_columns
from utlvce_pm._errors import InputError

_BATCH_CELLS = 1_000_000


def is_parquet(path: Path) -> bool:
    """PAR1 is also a gene, and so a column name: the file must end in it too."""
    with path.open("rb") as file:
        if file.read(4) != b"PAR1":
            return False
        file.seek(-4, 2)
        return file.read() == b"PAR1"


def add_parquet(collector: Collector, path: Path, name: Hashable) -> None:
    where, options = str(path), collector.options
    dataset = _dataset(path)
    if not (total := dataset.count_rows()):
        raise InputError(f"There are no rows in {where}. Leave it out.")
    schema = dataset.schema
    saved = [
        i for i in (schema.pandas_metadata or {}).get("index_columns", []) if i in schema.names
    ]
    saved = [
        index
        for index in saved
        if index not in (*options.labels, *options.describing, *(options.columns or ()))
    ]
    names = [column for column in schema.names if column not in saved]
    head = schema.empty_table().select(names)
    if not options.columns:
        collector.notices += (
            f"Left out column {index!r}, which is a saved row index. If it is a variable, name it "
            "in columns= (--columns)."
            for index in saved
        )
        limits.check_variable_count(len(names) - len(options.labels), total)
        head = next(_batches(dataset, names, SAMPLE_ROWS))  # tells an index from a variable
    labels, chosen = choose_columns(collector, head.to_pandas(ignore_metadata=True), where)

    needed = [names[j] for j in dict.fromkeys([*chosen, *labels])]
    texts = [f.name for f in schema if f.type in (pa.string(), pa.large_string())]
    spare = [column for column in texts if column not in (*needed, *saved)][:MOST_NAME_COLUMNS]
    variables, start = list(range(len(chosen))), 0
    places = [needed.index(names[j]) for j in labels]
    for batch in _batches(dataset, [*needed, *spare, *saved], _BATCH_CELLS // len(needed)):
        frame = batch.to_pandas(ignore_metadata=True)
        frame.index += start
        start += len(frame)
        add_columns(
            collector, frame.set_index(saved) if saved else frame, places, variables, name, where
        )


def _dataset(path: Path) -> Any:
    """Folders named `column=value` give that column, and files may differ in their columns."""
    if not path.is_dir():
        return pyarrow.dataset.dataset(path, format="parquet")
    files = [
        str(file)
        for file in sorted(path.rglob("*"))
        if file.is_file()
        and not any(part[0] in "._" for part in file.relative_to(path).parts)
        and (file.suffix == ".parquet" or is_parquet(file))
    ]
    if not files:
        raise InputError(f"{path} is a folder, and holds no Parquet files. Name the files in it.")
    layout = {"format": "parquet", "partitioning": "hive", "partition_base_dir": str(path)}
    first = pyarrow.dataset.dataset(files, **layout)
    schemas = [first.schema, *(part.physical_schema for part in first.get_fragments())]
    return pyarrow.dataset.dataset(
        files, pa.unify_schemas(schemas, promote_options="permissive"), **layout
    )


def _batches(dataset: Any, columns: list[str], rows: int) -> Iterator[pa.RecordBatch]:
    """One file at a time and buffered, so that not even one huge row group is loaded whole."""
    for part in dataset.get_fragments():
        keys = pyarrow.dataset.get_partition_keys(part.partition_expression)
        with pyarrow.parquet.ParquetFile(part.path, buffer_size=1 << 16, pre_buffer=False) as file:
            stored = [column for column in columns if column in file.schema_arrow.names]
            for batch in file.iter_batches(rows, columns=stored):
                arrays = [
                    batch[column]
                    if column in stored
                    else pa.repeat(
                        pa.scalar(keys.get(column), dataset.schema.field(column).type), len(batch)
                    )
                    for column in columns
                ]
                yield pa.record_batch(arrays, names=columns)
