"""The largest data that are accepted, checked before anything of that size is allocated."""

from __future__ import annotations

from collections.abc import Iterable

from utlvce_pm._errors import InputError

MOST_VARIABLES = 2_000
MOST_ENVIRONMENTS = 2_000
MOST_STORED_NUMBERS = 250_000_000  # 2 GB
MOST_KEPT_CELLS = 5_000_000
MOST_DESIGN_CELLS = 20_000_000  # covariates, time order and ranks need all rows at once

TRANSPOSED = (
    "The table looks transposed: each row must be one observation and each column one variable. "
    "Pass a DataFrame's .T, or read the file with transpose=True (--transpose), or with samples= "
    "(--samples) if a sample sheet gives the conditions."
)


def check_variable_count(p: int, rows: int | None = None) -> None:
    if p > MOST_VARIABLES:
        hint = f"{TRANSPOSED} If it is not, choose" if rows is not None and rows < p else "Choose"
        raise InputError(
            f"The data have {p:,} variables, and the limit is {MOST_VARIABLES:,}. "
            f"{hint} fewer with columns= (--columns)."
        )


def check_environment_count(m: int, column: object = None) -> None:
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


def check_storage(sizes: Iterable[int], p: int) -> None:
    """An environment is stored as its rows or its covariance, whichever is smaller."""
    if (numbers := p * sum(min(int(size), p) for size in sizes)) > MOST_STORED_NUMBERS:
        raise InputError(
            f"These environments of {p:,} variables need {numbers:,} numbers, and the limit is "
            f"{MOST_STORED_NUMBERS:,}: each needs variables x rows, or variables^2 if that is "
            "less. Merge similar environments or choose fewer variables with columns= (--columns)."
        )


def check_design_size(rows: int, columns: int) -> None:
    if rows * columns > MOST_DESIGN_CELLS:
        raise InputError(
            "covariates=, serial= and ranks= hold every row in memory, and take up to "
            f"{MOST_DESIGN_CELLS:,} values: {MOST_DESIGN_CELLS // columns:,} rows of these "
            f"{columns:,} columns. Use fewer rows, or fewer variables with columns= (--columns)."
        )


def out_of_range(variable: object, name: object) -> InputError:
    return InputError(
        f"The values of column {variable!r} in environment {name!r} are too large or too small to "
        "compute with. If one stands for a missing value, declare it with missing_values= "
        "(--missing-values); otherwise change the column's unit."
    )
