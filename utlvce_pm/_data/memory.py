"""Recognise each form that `data` may take in memory, and feed it to a collector."""

from __future__ import annotations

import os
import sys
from collections.abc import Hashable, Iterator, Mapping, Sequence, ValuesView
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from utlvce_pm._data import limits
from utlvce_pm._data.collector import Collector, Plan
from utlvce_pm._data.dask_frames import add_dask_frame
from utlvce_pm._data.frames import add_frame, choose_variables
from utlvce_pm._data.gathering import gather
from utlvce_pm._data.matrices import add_anndata, add_sparse, is_anndata
from utlvce_pm._data.names import check_distinct, plain
from utlvce_pm._data.options import Options
from utlvce_pm._errors import InputError

_FORMS = (
    "Pass one DataFrame or AnnData with environment= naming a column, or a list or dict with one "
    "DataFrame or 2-D array (rows x variables) for each environment."
)


def collect(data: Any, options: Options, plan: Plan | None = None) -> Collector:
    """Gather every table of `data`."""
    if is_one_table(data):
        return gather(lambda into: _add_table(into, data, 0, "the data"), options, plan)
    tables = _named_tables(data)
    if options.environment is None:
        limits.check_environment_count(len(tables))
        shapes = [t.shape for _, t in tables if isinstance(t, np.ndarray | pd.DataFrame)]
        if shapes and (p := len(options.columns or ()) or shapes[0][-1]) <= limits.MOST_VARIABLES:
            limits.check_storage([shape[0] for shape in shapes if shape], p)
    kind = "environment" if options.environment is None else "table"

    def feed(collector: Collector) -> None:
        for name, table in tables:
            collector.source = f"table {name}" if options.labels and len(tables) > 1 else None
            _add_table(collector, table, name, f"{kind} {name!r}")

    return gather(feed, options, plan)


def is_one_table(data: Any) -> bool:
    if isinstance(data, np.ndarray):
        return data.ndim == 2 or data.dtype.names is not None
    if is_anndata(data) or sparse.issparse(data):
        return True
    return isinstance(data, pd.DataFrame) or _is_dask(data) or hasattr(data, "to_pandas")


def _named_tables(data: Any) -> list[tuple[Hashable, Any]]:
    _refuse_path(data)
    if isinstance(data, Mapping):
        tables = [(plain(name), table) for name, table in data.items()]
        check_distinct([name for name, _ in tables], "environment", "the data")
    elif isinstance(data, Sequence | Iterator | ValuesView) or _is_stack(data):
        tables = list(enumerate(data))
    else:
        raise InputError(f"Cannot use this {type(data).__name__} as data. {_FORMS}")
    if not tables:
        raise InputError(f"The data are empty. {_FORMS}")
    if not is_one_table(tables[0][1]):
        tables[0] = tables[0][0], _as_array(tables[0][1], "the first item of the data")
    return tables


def _add_table(collector: Collector, table: Any, name: Hashable, where: str) -> None:
    if is_anndata(table):
        add_anndata(collector, table, name, where)
        return
    if collector.options.layer is not None and not collector.plan.is_new:
        raise InputError(f"Only an AnnData has layers, and {where} is none. Leave out layer=.")
    if sparse.issparse(table):
        add_sparse(collector, table, name, where)
        return
    if _is_dask(table):
        add_dask_frame(collector, table, name, where)
        return
    if hasattr(table, "to_pandas") and not isinstance(table, pd.DataFrame):
        table = table.to_pandas()  # Arrow, Polars, xarray
    if not isinstance(table, pd.DataFrame):
        table = _as_array(table, where)
        if table.dtype.kind in "fiub" and not (
            collector.options.labels or collector.options.describing
        ):
            chosen = choose_variables(collector, range(table.shape[1]), where, len(table))
            is_whole = chosen == list(range(table.shape[1]))
            collector.add(name, table if is_whole else table[:, chosen], pd.RangeIndex(len(table)))
            return
        table = pd.DataFrame(table)
    add_frame(collector, table, name, where)


def _as_array(table: Any, where: str) -> np.ndarray:
    _refuse_path(table)
    try:
        if isinstance(table, np.ma.MaskedArray):
            table = np.ma.filled(table.astype(float), np.nan)
        array = np.asarray(table)
    except (TypeError, ValueError) as error:
        raise InputError(f"Cannot read {where} as a table of numbers. {_FORMS}") from error
    if array.ndim != (1 if array.dtype.names else 2):
        raise InputError(f"Expected a 2-D table as {where}, got shape {array.shape}. {_FORMS}")
    return array


def _refuse_path(data: Any) -> None:
    if isinstance(data, str | bytes | os.PathLike):
        raise InputError(
            f"Expected data, got what looks like a path: {str(data)[:200]!r}. "
            "Read files first, with ut.read(paths, environment=...), and pass the result."
        )


def _is_stack(data: Any) -> bool:
    """Whether an array holds one table for each environment."""
    return isinstance(data, np.ndarray) and data.ndim == (1 if data.dtype == object else 3)


def _is_dask(data: Any) -> bool:
    dask = sys.modules.get("dask.dataframe")  # whoever holds such a frame has imported this
    return dask is not None and isinstance(data, dask.DataFrame)
