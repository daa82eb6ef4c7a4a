"""Validate statistics that a user computed elsewhere."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from utlvce_pm._data import limits
from utlvce_pm._data.names import alignment, check_distinct, plain, positions
from utlvce_pm._errors import InputError

Names = tuple[Hashable, ...]


def checked_statistics(
    covariances: Any,
    sizes: Any,
    variables: Iterable[Hashable] | None,
    names: Iterable[Hashable] | None,
    means: Any,
) -> tuple[Names, Names, np.ndarray, np.ndarray, np.ndarray]:
    """Variables, names, sizes, means and covariances, aligned with each other."""
    lone = isinstance(covariances, pd.DataFrame | np.ndarray) and covariances.ndim == 2
    if lone:
        covariances, means = [covariances], [means] if np.ndim(means) == 1 else means
    if names is None and isinstance(covariances, Mapping):
        names = covariances
    if not isinstance(covariances, Mapping | Sequence | np.ndarray) or not len(covariances):
        raise InputError("Give covariances as a list or dict, one matrix for each environment.")
    labels = tuple(map(plain, range(len(covariances)) if names is None else names))
    check_distinct(labels, "environment", "names=")
    matrices = _by_environment(covariances, labels, "covariances")

    if variables is None:
        labelled = [matrix for matrix in matrices if isinstance(matrix, pd.DataFrame)]
        variables = labelled[0].columns if labelled else range(_order(matrices[0]))
    columns = tuple(map(plain, variables))
    limits.check_variable_count(len(columns))
    limits.check_environment_count(len(labels))
    limits.check_storage([len(columns)] * len(labels), len(columns))
    check_distinct(columns, "variable", "the covariances")

    counts = _sizes(sizes, labels)
    for e in np.flatnonzero(counts == 1).tolist():
        if means is None or np.nan_to_num(np.asarray(matrices[e], dtype=float)).any():
            raise InputError(
                f"Environment {labels[e]!r} has one row, which shows only a mean. Give means=, "
                "and a covariance of zeros for it; or correct its size."
            )
        matrices[e] = np.zeros((len(columns),) * 2)  # pandas gives NaN
    stack = np.array([_matrix(c, columns, n) for c, n in zip(matrices, labels, strict=True)])
    centres = np.zeros((len(labels), len(columns)))
    if means is not None:
        for e, mean in enumerate(_by_environment(means, labels, "means")):
            what = f"the means of environment {labels[e]!r}"
            if isinstance(mean, pd.Series):
                mean = mean.iloc[_aligned(mean.index, columns, what)]
            centres[e] = _finite(mean, (len(columns),), what)
    return columns, labels, counts, centres, stack


def _by_environment(values: Any, names: Names, what: str) -> list[Any]:
    if isinstance(values, pd.DataFrame):
        values = dict(values.iterrows())
    elif isinstance(values, pd.Series):
        values = list(values) if isinstance(values.index, pd.RangeIndex) else values.to_dict()
    if not isinstance(values, Mapping | Sequence | np.ndarray) or len(values) != len(names):
        raise InputError(f"Give {what} for each of the {len(names)} environments, no more or less.")
    if not isinstance(values, Mapping):
        return list(values)
    items = list(values.values())
    return [items[i] for i in positions(names, [plain(key) for key in values], what)]


def _sizes(sizes: Any, names: Names) -> np.ndarray:
    given = [sizes] * len(names) if np.isscalar(sizes) else _by_environment(sizes, names, "sizes")
    counts = _finite(given, (len(names),), "sizes")
    for name, count in zip(names, counts, strict=True):
        if not 1 <= count < 2**53 or count != int(count):
            raise InputError(
                f"The size of environment {name!r} is {count:g}. Give its number of rows, a whole "
                "number of at least 1."
            )
    return counts.astype(np.int64)


def _order(matrix: Any) -> int:
    if not hasattr(matrix, "__len__") or not len(matrix):
        raise InputError("Each covariance must be a square matrix. Give a list or dict of them.")
    return len(matrix)


def _aligned(labels: pd.Index, variables: Names, what: str) -> list[int]:
    have = [plain(label) for label in labels]
    check_distinct(have, "variable", what)
    return alignment(have, variables, what, "the other statistics")


def _matrix(given: Any, variables: Names, name: Hashable) -> np.ndarray:
    what = f"the covariance of environment {name!r}"
    if isinstance(given, pd.DataFrame) and given.shape[0] == given.shape[1]:
        across = _aligned(given.columns, variables, what)
        unlabelled = isinstance(given.index, pd.RangeIndex)
        given = given.iloc[across if unlabelled else _aligned(given.index, variables, what), across]
    matrix = _finite(given, (len(variables),) * 2, what)
    if (matrix.diagonal() < 0).any():
        j = int(matrix.diagonal().argmin())
        raise InputError(
            f"The variance of {variables[j]!r} in environment {name!r} is {matrix[j, j]:g}, and "
            "cannot be negative. Check that the matrix is a covariance."
        )
    spread = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1.0))
    correlation = matrix / spread / spread[:, None]
    if np.abs(correlation - correlation.T).max() > 1e-6:
        raise InputError(f"Cannot use {what}: it is not symmetric. Give both triangles.")
    if np.linalg.eigvalsh(correlation)[0] < -1e-8:
        raise InputError(
            f"Cannot use {what}: it is not positive semi-definite. Compute it from complete rows, "
            "not pair by pair, and do not round it."
        )
    return (matrix + matrix.T) / 2


def _finite(given: Any, shape: tuple[int, ...], what: str) -> np.ndarray:
    try:
        array = np.asarray(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"Cannot use {what}: give numbers, in shape {shape}.") from error
    if array.shape != shape:
        raise InputError(f"Cannot use {what}: expected shape {shape}, got {array.shape}.")
    if not np.isfinite(array).all():
        raise InputError(f"Cannot use {what}: there are missing or infinite values. Fill them in.")
    return array
