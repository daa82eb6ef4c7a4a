"""Decide which columns of DoWhy's DataFrame are variables, and which names the environment."""

from __future__ import annotations

import re
import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

import utlvce_pm as ut
from utlvce_dowhy._names import listing, spelt_as

_LABEL_LIKE = re.compile(
    r"(env|environment|condition|context|regime|domain|batch|group|site|experiment)s?"
    r"[ _.]?(id|code|label|index)?",
    re.IGNORECASE,
)
_CHANGE_THE_ROWS = {"log", "arcsinh", "missing", "missing_values", "drop_missing"}
_READING = ("outliers", "covariates", "serial", "ranks")
_PREPARE_FIRST = (
    "DoWhy reads the DataFrame itself, so here take logs with numpy.log, and drop rows with "
    "df.dropna(), before you pass it."
)


def checked_frame(data: Any) -> pd.DataFrame:
    if not isinstance(data, pd.DataFrame):
        raise ut.InputError(
            f"DoWhy needs one DataFrame, not a {type(data).__name__}. Stack the environments with "
            "pandas.concat, and name them in a column."
        )
    return data


def statistics(
    frame: pd.DataFrame,
    environment: Hashable | None,
    columns: Iterable[Hashable] | None,
    **reading: Any,
) -> ut.Environments:
    check_one_label(environment)
    if environment is None and columns is None:
        others = np.atleast_1d(reading.get("covariates", [])).tolist()
        for name, values in frame.items():
            is_level = reading.get("ranks") and not _LABEL_LIKE.fullmatch(str(name))
            if name in others or is_level:
                continue
            if _LABEL_LIKE.fullmatch(str(name)) or values.nunique() <= min(20, len(frame) / 10):
                raise ut.InputError(
                    f"Column {name!r} looks like a label. If it marks the environments, pass "
                    f"environment={name!r}. Otherwise list the variables with columns=."
                )
    try:
        return ut.Environments(frame, environment, columns=columns, **reading)
    except ut.InputError as error:
        if not re.search("drop_missing|missing=", str(error)):
            raise
        raise ut.InputError(f"{error} {_PREPARE_FIRST}") from None


def taken_for_reading(options: dict[str, Any]) -> dict[str, Any]:
    """Remove the options that are for the rows, and not for the method."""
    return {name: options.pop(name) for name in _READING if name in options}


def describing(data: ut.Environments) -> list[Hashable]:
    """The columns of covariates and times that a refit needs."""
    return [*data.covariates, *(() if isinstance(data.serial, bool) else [data.serial])]


def check_options(options: Mapping[str, Any]) -> None:
    if given := sorted(options.keys() & _CHANGE_THE_ROWS):
        raise ut.InputError(f"Cannot take {listing(given)}. {_PREPARE_FIRST}")


def check_one_label(environment: Any) -> None:
    if isinstance(environment, list):
        raise ut.InputError(
            f"DoWhy needs the environment in one column, not {environment!r}. Join the labels, as "
            f"in df[{environment!r}].astype(str).agg(','.join, axis=1)."
        )


def with_labels_as_text(
    frame: pd.DataFrame, environment: Hashable | None, result: ut.Result | None
) -> pd.DataFrame:
    """DoWhy takes numbers for quantities, and its bootstrap refuter fails on a Categorical."""
    kinds = {} if result is None else result.fit.data.covariates
    labels = [] if environment is None else [environment]
    labels += [spelt_as(n, frame.columns, "covariates") for n in kinds if kinds[n] == "categorical"]
    frame = frame.copy(deep=False) if labels else frame
    for name in labels:
        frame[name] = frame[name].astype(str).astype(object)
    return frame


def fitted_to(
    frame: pd.DataFrame,
    environment: Hashable | None,
    columns: list[Hashable],
    result: ut.Result,
    added_edges: Sequence[tuple[Hashable, Hashable]] = (),
) -> ut.Result:
    """The result itself if these are its rows, as they were read or before, and else a refit."""
    fit = result.fit
    if not added_edges and has_fitted_values(frame, environment, columns, fit):
        return result
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ut.DataWarning)  # the result gave them already
            new = ut.refit(
                result,
                frame,
                environment,
                added_edges=added_edges,
                columns=columns,
                outliers=_outliers(fit),
            )
    except ut.InputError as error:
        if not re.search("drop_missing|missing=|take logs", str(error)):
            raise
        raise ut.InputError(f"{error} {_PREPARE_FIRST}") from None
    return result if not added_edges and _same_rows(new.fit.data, fit) else new


def has_fitted_values(
    frame: pd.DataFrame, environment: Hashable | None, columns: list[Hashable], fit: ut.Fit
) -> bool:
    """Whether the frame holds what was fitted, with no transform left to apply."""
    with suppress(ut.InputError), warnings.catch_warnings():
        warnings.simplefilter("ignore", ut.DataWarning)
        data = fit.data
        design = {"covariates": list(data.covariates), "serial": data.serial, "ranks": data.ranks}
        rows = statistics(frame, environment, columns, outliers=_outliers(fit), **design)
        return _same_rows(rows, fit)
    return False


def _outliers(fit: ut.Fit) -> Any:
    """They are set aside only if some were for the fit."""
    return "keep" if fit.data.outliers.empty else "drop"


def _same_rows(rows: ut.Environments, fit: ut.Fit) -> bool:
    """Whether these are the rows that were fitted, whatever their environments are called."""
    if rows.means.shape != fit.data.means.shape:
        return False
    ours, theirs = (np.argsort(data.covariances[:, 0].sum(axis=1)) for data in (rows, fit.data))
    spreads = np.sqrt(fit.data.covariances.diagonal(axis1=1, axis2=2).max(axis=0))
    changes = (rows.covariances[ours] - fit.data.covariances[theirs]) / np.outer(spreads, spreads)
    shifts = (rows.means[ours] - fit.data.means[theirs]) / spreads * (fit.drift is not None)
    return bool(max(np.abs(changes).max(), np.abs(shifts).max()) < 1e-7)


def environment_column(frame: pd.DataFrame, fitted: ut.Environments) -> Hashable | None:
    """The column whose labels are the environments of an existing result."""
    if len(fitted) == 1:
        return None
    variables, names = (
        set(map(str, [*fitted.variables, *describing(fitted)])),
        set(map(str, fitted.names)),
    )
    others = [column for column in frame.columns if str(column) not in variables]
    labels = {column: set(map(str, frame[column].unique())) for column in others}
    matches = [column for column in others if labels[column] == names]
    # Control groups that were pooled have labels of their own.
    matches = matches or [
        c for c in others if labels[c] > names and 2 * len(labels[c]) < len(frame)
    ]
    if len(matches) != 1:
        raise ut.InputError(
            f"Cannot tell which column holds the result's environments ({listing(fitted.names)}). "
            "Name it with environment=."
        )
    return matches[0]
