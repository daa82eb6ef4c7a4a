"""Feed an AnnData or a sparse matrix to a collector, making only the chosen columns dense."""

from __future__ import annotations

import sys
from collections.abc import Hashable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from utlvce_pm._data import limits
from utlvce_pm._data.collector import Collector
from utlvce_pm._data.design.columns import described
from utlvce_pm._data.frames import add_rows, choose_variables, find_describing, row_environments
from utlvce_pm._data.names import find_columns, plain
from utlvce_pm._errors import InputError, listing

_BATCH_CELLS = 2_000_000


def is_anndata(data: Any) -> bool:
    anndata = sys.modules.get("anndata")  # whoever holds such an object has imported this
    return anndata is not None and isinstance(data, anndata.AnnData)


def add_anndata(collector: Collector, adata: Any, name: Hashable, where: str) -> None:
    options = collector.options
    if options.columns is None and adata.n_vars > limits.MOST_VARIABLES:
        raise InputError(
            f"There are {adata.n_vars:,} genes in {where}, and the limit is "
            f"{limits.MOST_VARIABLES:,}. Choose some with columns=ut.single_cell.choose_genes(...) "
            "(--perturbed-genes, --most-variable N)."
        )
    labels = obs_environments(adata, options.labels, where) if options.labels else name
    chosen = choose_variables(collector, adata.var_names.tolist(), where, adata.n_obs)
    places = find_describing(collector, list(map(plain, adata.obs.columns)), f"the .obs of {where}")
    others = described([annotation(adata.obs, adata.obs.columns[j]) for j in places])
    _add_matrix(
        collector,
        layer_of(adata, options.layer, where),
        chosen,
        labels,
        adata.obs_names,
        where,
        others,
    )


def add_sparse(collector: Collector, matrix: Any, name: Hashable, where: str) -> None:
    if matrix.ndim != 2:
        raise InputError(f"Expected a 2-D table as {where}, got shape {matrix.shape}.")
    if collector.options.labels:
        raise InputError(
            "A sparse matrix has no column of labels. Pass a dict with one matrix for each "
            "environment, or an AnnData with the labels in .obs."
        )
    chosen = choose_variables(collector, range(matrix.shape[1]), where, matrix.shape[0])
    _add_matrix(collector, matrix, chosen, name, pd.RangeIndex(matrix.shape[0]), where)


def obs_environments(adata: Any, labels: Sequence[Hashable], where: str) -> pd.Series:
    """Each cell's environment."""
    places = find_columns(labels, list(map(plain, adata.obs.columns)), f"the .obs of {where}")
    return row_environments([annotation(adata.obs, adata.obs.columns[j]) for j in places])


def annotation(table: Any, column: Hashable) -> pd.Series:
    """A column of `.obs` or `.var`, which `read_lazy` leaves on disk."""
    values = table[column]
    return values if isinstance(values, pd.Series) else table[[column]].to_memory()[column]


def layer_of(adata: Any, layer: str | None, where: str) -> Any:
    known = [name for name in adata.layers if name is not None]
    if layer in known:
        return adata.layers[layer]
    if layer is None and (values := _main_matrix(adata)) is not None:
        return values
    fault = "no .X" if layer is None else f"no layer {layer!r}"
    remedy = (
        f"Name one of {listing(known)} with" if known else "It has no layers: fill .X, and omit"
    )
    raise InputError(f"There is {fault} in {where}. {remedy} layer= (--layer).")


def row_batches(matrix: Any, columns: Sequence[int]) -> Iterator[tuple[slice, Any]]:
    """Successive rows of these columns, dense or sparse as the matrix is. It may be on disk."""
    if hasattr(matrix, "compute"):  # Dask: each chunk is computed once, and may be sparse
        ends = np.cumsum([0, *matrix.chunks[0]]).tolist()
        for first, last in pairwise(ends):
            for rows, block in row_batches(matrix[first:last].compute(), columns):
                yield slice(first + rows.start, first + rows.stop), block
        return
    if getattr(matrix, "format", "csr") != "csr":  # its rows are slow to reach, or unreachable
        matrix = matrix.tocsc() if sparse.issparse(matrix) else matrix
        order = np.argsort(columns)
        matrix, columns = matrix[:, np.asarray(columns)[order]].tocsr(), np.argsort(order).tolist()
    is_sparse = hasattr(matrix, "format")
    step = max(_BATCH_CELLS // max(len(columns), matrix.shape[1] // (10 if is_sparse else 1), 1), 1)
    for start in range(0, matrix.shape[0], step):
        rows = slice(start, min(start + step, matrix.shape[0]))
        block = matrix[rows]
        yield rows, (block if sparse.issparse(block) else np.asarray(block))[:, columns]


def _main_matrix(adata: Any) -> Any:
    try:
        return adata.X
    except KeyError:  # a file that was saved without one
        return None


def _add_matrix(
    collector: Collector,
    matrix: Any,
    chosen: list[int],
    labels: Any,
    index: pd.Index,
    where: str,
    others: np.ndarray | None = None,
) -> None:
    if matrix.dtype.kind not in "fiub":
        raise InputError(f"The values of {where} are of type {matrix.dtype}. Give real numbers.")
    if not isinstance(labels, pd.Series):
        collector.expect([labels])
    for rows, block in row_batches(matrix, chosen):
        values = block.toarray() if sparse.issparse(block) else block
        part = labels.iloc[rows] if isinstance(labels, pd.Series) else labels
        add_rows(
            collector, values, part, index[rows], where, None if others is None else others[rows]
        )
