"""Refuse data that no model can be fitted to, naming the column, environment and remedy."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
from scipy.linalg import qr

from utlvce_pm._data import limits
from utlvce_pm._data.collector import Collector, unmeasured_remedy
from utlvce_pm._data.names import marked
from utlvce_pm._data.refusals import CurableError
from utlvce_pm._data.resting import usually_flat
from utlvce_pm._data.roots import pooled_covariance
from utlvce_pm._data.summary_rows import is_summary_name
from utlvce_pm._errors import InputError, listing

FEWEST_TIES = 4  # fewer equal readings are chance, and not a variable held constant
FEWEST_ROWS = 5  # in all, where they cannot determine a covariance
_COLLINEAR = 1e-10  # smallest eigenvalue of the correlation that rounding cannot explain
_ROUNDING = 4 * np.finfo(float).eps


def check_sizes(collector: Collector) -> None:
    """Every environment has a row."""
    sizes = collector.sizes
    after = " once rows with missing values are dropped" if collector.dropped else ""
    instead = ""
    if after and collector.options.missing == "drop":
        instead = " To use incomplete rows, pass missing='model' (--missing model) instead."
    for name, absent in collector.reduction.unmeasured.items():
        if not sizes[name]:
            raise InputError(
                f"Environment {name!r} has no rows{after}. "
                f"{unmeasured_remedy(marked(collector.variables, absent))}"
            )
    _check_summaries(sizes)
    if not any(sizes.values()):
        raise InputError(f"The data have no rows{after}. Each environment needs one.{instead}")
    if empty := [name for name, size in sizes.items() if not size]:
        raise InputError(f"Environment {listing(empty)} has no rows{after}. Leave it out.{instead}")


def _check_summaries(sizes: dict[Hashable, int]) -> None:
    """Summary rows that carry their name as a label make tiny environments of their own."""
    parts = {name: name if isinstance(name, tuple) else (name,) for name in sizes}
    named = [name for name in sizes if any(map(is_summary_name, parts[name]))]
    others = [size for name, size in sizes.items() if name not in named]
    if not named or not others:
        return
    most = max(min(len(others) + 1, np.median(others) / 2), 1)
    tiny = [name for name in named if sizes[name] <= most]
    if any(is_summary_name(part, clearly=True) for name in tiny for part in parts[name]):
        raise InputError(
            f"The rows labelled {listing(tiny)} look like summary statistics, not observations. "
            "Delete them; or, if they are an environment, rename it."
        )


def check_row_total(sizes: np.ndarray, p: int) -> None:
    """Either the rows determine a covariance, or there are conditions to compare."""
    total, m = int(sizes.sum()), len(sizes)
    if total - m < p and (m == 1 or total < FEWEST_ROWS):
        hint = f"{limits.TRANSPOSED} If it is not, add" if total < p else "Add"
        needed = p + 1 if m == 1 else min(p + m, FEWEST_ROWS)
        raise InputError(
            f"{total:,} rows in {m} environment(s) are too few for {p:,} variables, which need at "
            f"least {needed:,}. {hint} rows or choose fewer variables with columns= (--columns)."
        )


def check_variation(
    variables: Sequence[Hashable],
    names: Sequence[Hashable],
    sizes: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    may_rest: np.ndarray,
) -> None:
    """Every column varies: within some environment, or from a value at which it mostly rests."""
    constant = is_constant(low, high) & ~may_rest
    if not constant.any():
        return
    leave_out = "Leave it out with columns= (--columns)"
    if (overall := is_constant(low.min(axis=0), high.max(axis=0)) & ~may_rest).any():
        where = f" in environment {names[0]!r}" if len(names) == 1 else " in every environment"
        raise InputError(f"Column {marked(variables, overall)} is constant{where}. {leave_out}.")
    within = constant.all(axis=0) & ~usually_flat(sizes, low, constant & (low <= high))
    if within.any() and (sizes - 1).sum() >= FEWEST_TIES - 1:
        raise CurableError(
            f"Column {marked(variables, within)} is constant within each environment, so it "
            f"describes the environments and is not a variable. {leave_out}.",
            [variables[j] for j in np.flatnonzero(within).tolist()],
        )


def check_variances(
    variables: Sequence[Hashable], sizes: np.ndarray, means: np.ndarray, variances: np.ndarray
) -> None:
    """The same, of data that came as covariances."""
    unreplicated = (sizes - 1).sum() < FEWEST_TIES - 1
    varies = variances.any(axis=0) | (unreplicated & (np.ptp(means, axis=0) > 0))
    if not varies.all():
        raise InputError(
            f"The variance of {marked(variables, ~varies)} is 0 in every environment, and must be "
            "positive in some. Leave out a constant variable."
        )


def check_scale(
    variables: Sequence[Hashable],
    names: Sequence[Hashable],
    means: np.ndarray,
    variances: np.ndarray,
    tied: np.ndarray,
) -> None:
    """Products of variances stay within the range of floating point."""
    extreme = ~((variances > 1e-150) & (variances < 1e150) | tied & (np.abs(means) < 1e100))
    if extreme.any():
        e, j = np.argwhere(extreme)[0]
        raise limits.out_of_range(variables[j], names[e])


def weakest_direction(
    sizes: np.ndarray, means: np.ndarray, roots: Sequence[np.ndarray]
) -> tuple[float, np.ndarray, int, list[int]]:
    """The least eigenvalue of the correlation, the columns of its combination, its freedom, and
    the columns without which no exact relation is left.

    Too few replicates make any columns collinear within environments. Then all rows are taken
    together, and where even those are too few, only pairs of columns are judged.
    """
    (m, p), total = means.shape, int(sizes.sum())
    covariance, freedom = pooled_covariance(sizes, roots), total - m
    if m > 1 and (freedom < p + 2 or not covariance.diagonal().all()):
        steps = means - sizes @ means / total
        covariance, freedom = covariance + (steps.T * sizes) @ steps / total, total - 1
    spread = np.sqrt(covariance.diagonal())
    correlation = covariance / np.outer(spread, spread)
    if m > 1 and freedom < p + 2:
        closeness = np.abs(correlation - np.eye(p))
        pair = np.unravel_index(closeness.argmax(), closeness.shape)
        return 1 - float(closeness.max()), np.isin(np.arange(p), pair), freedom, [int(max(pair))]
    values, vectors = np.linalg.eigh(correlation)
    # Several exact relations share one eigenspace: take all of it, not an arbitrary vector.
    weight = np.linalg.norm(vectors[:, : max(1, int((values < _COLLINEAR).sum()))], axis=1)
    relations = vectors[:, values < _COLLINEAR].T
    spare = qr(relations, mode="r", pivoting=True)[1][: len(relations)] if len(relations) else []
    return float(values[0]), weight > 1e-3 * weight.max(), freedom, sorted(map(int, spare))


def check_collinearity(
    variables: Sequence[Hashable], least: float, involved: np.ndarray, spare: Sequence[int]
) -> None:
    if least >= _COLLINEAR:
        return
    relation = (
        "are duplicates, up to unit and offset (perfectly collinear)"
        if involved.sum() == 2
        else "are collinear: some are duplicates or linear combinations of the others, as a total "
        "or a set of shares would be"
    )
    raise CurableError(
        f"Columns {marked(variables, involved)} {relation}. "
        "Leave out the redundant ones with columns= (--columns).",
        [variables[j] for j in spare],
        is_choice=True,
    )


def is_constant(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Whether a range is no wider than rounding."""
    return high / 2 - low / 2 <= _ROUNDING * np.abs(high)  # halves cannot overflow
