"""A user's prior probabilities of edges: one number for all, or a table of them."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from utlvce_pm._errors import InputError
from utlvce_pm._graphs.arguments import proportion
from utlvce_pm._graphs.names import arrow, positions

_LISTED = ["cause", "effect", "probability"]
_FORMS = (
    "Give one probability, a table with causes in rows and effects in columns, a table with the "
    "columns 'cause', 'effect' and 'probability', or {(cause, effect): probability}."
)


def as_edge_probabilities(given: Any, variables: Sequence[Hashable]) -> np.ndarray:
    """(cause, effect), with NaN on the diagonal and wherever nothing is stated."""
    p = len(variables)
    table = np.full((p, p), np.nan)
    if np.isscalar(given):
        table[:] = proportion(given, "edge_prior")
    else:
        causes, effects, values = _entries(given, variables)
        rows, columns = (positions(side, variables, "edge_prior") for side in (causes, effects))
        for i, j, value in zip(rows, columns, values, strict=True):
            number, edge = _number(value), arrow(variables[i], variables[j])
            if number is None or number < 0 or number > 1:
                raise InputError(
                    f"edge_prior gives {edge} the value {value!r}. Give a probability from 0 to 1, "
                    "or leave it empty to have it learnt."
                )
            if abs(table[i, j] - number) > 0:
                raise InputError(f"edge_prior gives {edge} two different values. Keep one of them.")
            table[i, j] = np.fmax(table[i, j], number)
    np.fill_diagonal(table, np.nan)
    return table


def _entries(given: Any, variables: Sequence[Hashable]) -> tuple[Any, Any, Any]:
    if isinstance(given, pd.DataFrame) and set(_LISTED) <= set(given.columns):
        return given["cause"].tolist(), given["effect"].tolist(), given["probability"].tolist()
    if isinstance(given, Mapping | pd.Series):
        pairs = list(given.keys())
        if not all(isinstance(pair, tuple) and len(pair) == 2 for pair in pairs):
            raise InputError(f"The keys of edge_prior are not (cause, effect) pairs. {_FORMS}")
        return [a for a, _ in pairs], [b for _, b in pairs], [value for _, value in given.items()]
    if not isinstance(given, pd.DataFrame):
        array, names = np.array(given, dtype=object), pd.Index(variables, tupleize_cols=False)
        if array.shape != (len(variables),) * 2:
            raise InputError(
                f"edge_prior has the shape {array.shape}, and there are {len(variables)} "
                f"variables. {_FORMS}"
            )
        given = pd.DataFrame(array, names, names)
    causes, effects = given.index.tolist(), given.columns.tolist()
    values = given.to_numpy(dtype=object).ravel().tolist()
    return [cause for cause in causes for _ in effects], effects * len(causes), values


def _number(value: Any) -> float | None:
    try:
        return np.nan if value is None or value is pd.NA else float(value)
    except (TypeError, ValueError):
        return None
