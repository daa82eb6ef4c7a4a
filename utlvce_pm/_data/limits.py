"""The largest data that are accepted, checked before anything of that size is allocated."""

from __future__ import annotations

from collections.abc import Hashable

from utlvce_pm._errors import InputError

MOST_VARIABLES = 2_000
MOST_ENVIRONMENTS = 2_000
MOST_COVARIANCE_ENTRIES = 100_000_000
MOST_KEPT_CELLS = 5_000_000

TRANSPOSED = (
    "The table looks transposed: each row must be one observation and each column one variable."
)


def check_variable_count(p: int, rows: int | None = None) -> None:
    if p > MOST_VARIABLES:
        hint = f"{TRANSPOSED} If it is not, choose" if rows is not None and rows < p else "Choose"
        raise InputError(
            f"The data have {p:,} variables, and the limit is {MOST_VARIABLES:,}. "
            f"{hint} fewer with columns= (--columns)."
        )


def check_environment_count(m: int, p: int, column: Hashable | None = None) -> None:
    if m > MOST_ENVIRONMENTS:
        remedy = "Merge similar environments."
        if column is not None:
            remedy = (
                f"Column {column!r} looks like a measurement or an identifier: name the column "
                "that says under which condition a row was recorded, or bin this one."
            )
        raise InputError(
            f"The data have at least {m:,} environments, and the limit is "
            f"{MOST_ENVIRONMENTS:,}. {remedy}"
        )
    if m * p * p > MOST_COVARIANCE_ENTRIES:
        raise InputError(
            f"{m:,} environments of {p:,} variables are beyond the limit: environments x "
            f"variables^2 may be at most {MOST_COVARIANCE_ENTRIES:,}. Merge similar environments "
            "or choose fewer variables with columns= (--columns)."
        )
