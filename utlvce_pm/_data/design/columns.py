"""The columns that describe a row and are no variables: covariates and times."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

GROUPING = re.compile(
    r"(metadata[ _.])?(batch|plate|donor|rep(licate)?|run|lane|well|day|site|chip|slide|cohort|lot"
    r"|group|experiment|operator|cage|litter|subject|patient|animal|mouse|sample|block|session)"
    r"[ _.]?(id|code|label|index|number|num|no|nr)?",
    re.IGNORECASE,
)


def described(columns: Sequence[pd.Series]) -> np.ndarray | None:
    """(row, column) cells: a number, the text of a category or date, or None for a gap."""
    if not columns:
        return None
    cells = np.empty((len(columns[0]), len(columns)), dtype=object)
    for k, column in enumerate(columns):
        values = column.astype(object)
        if isinstance(column.dtype, pd.CategoricalDtype):
            values = values.map(level)
        elif column.dtype.kind == "m":
            values = column.dt.total_seconds()
        cells[:, k] = values.to_numpy(dtype=object)
        cells[column.isna().to_numpy() | values.isin([np.inf, -np.inf]).to_numpy(), k] = None
    return cells


def level(cell: object) -> str:
    """A category's name, the same whether a file or a gap made 3 into 3.0."""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def numbers(cells: np.ndarray) -> np.ndarray | None:
    """The cells as floats, if all are numbers."""
    kinds = ("floating", "integer", "mixed-integer-float", "decimal", "boolean")
    return cells.astype(float) if pd.api.types.infer_dtype(cells) in kinds else None
