"""Decide which columns of DoWhy's DataFrame are variables, and which names the environment."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any

import pandas as pd

import utlvce_pm as ut
from utlvce_pm._data.doubts import LABEL_LIKE
from utlvce_pm._errors import listing


def checked_frame(data: Any) -> pd.DataFrame:
    if not isinstance(data, pd.DataFrame):
        raise ut.InputError(
            f"DoWhy needs one DataFrame, not a {type(data).__name__}. Stack the environments with "
            "pandas.concat, and name them in a column."
        )
    return data


def statistics(
    frame: pd.DataFrame, environment: Hashable | None, columns: Iterable[Hashable] | None
) -> ut.Environments:
    if environment is None and columns is None:
        for name, values in frame.items():
            if LABEL_LIKE.fullmatch(str(name)) or values.nunique() <= min(20, len(frame) / 10):
                raise ut.InputError(
                    f"Column {name!r} looks like a label. If it marks the environments, pass "
                    f"environment={name!r}. Otherwise list the variables with columns=."
                )
    return ut.Environments(frame, environment, columns=columns)


def environment_column(frame: pd.DataFrame, fitted: ut.Environments) -> Hashable | None:
    """The column whose labels are the environments of an existing result."""
    if len(fitted) == 1:
        return None
    variables, names = set(map(str, fitted.variables)), set(map(str, fitted.names))
    others = [column for column in frame.columns if str(column) not in variables]
    matches = [column for column in others if set(map(str, frame[column].unique())) == names]
    if len(matches) != 1:
        raise ut.InputError(
            f"Cannot tell which column holds the result's environments ({listing(fitted.names)}). "
            "Name it with environment=."
        )
    return matches[0]
