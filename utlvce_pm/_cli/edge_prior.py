"""`--edge-prior`: one probability, or a file with a table of them."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from utlvce_pm._data.files import cells
from utlvce_pm._data.files.grids import open_grid
from utlvce_pm._data.files.layout import Format
from utlvce_pm._data.read import kind_of, reading
from utlvce_pm._errors import InputError

_LISTED = ["cause", "effect", "probability"]
_FORMS = (
    "Give a probability, or a file with the columns cause, effect and probability, or with causes "
    "in rows, named in the first column, and effects in columns."
)


def edge_prior(given: str) -> float | pd.DataFrame:
    with suppress(ValueError):
        return float(given)
    path = Path(given).expanduser()
    if not path.is_file():
        raise InputError(f"--edge-prior is {given!r}, neither a number nor a file. {_FORMS}")
    with reading(path), open_grid(path, kind_of(path), Format(), [], False) as (grid, _):
        header, *body = [list(map(cells.text, row)) for _, row in grid] or [[]]
    if body and all(len(row) == len(header) + 1 for row in body):
        header.insert(0, "")  # R writes no name for its row names
    if not body or len(header) < 2 or any(len(row) != len(header) for row in body):
        raise InputError(f"{path} is not a table with a header and rows of equal length. {_FORMS}")
    if set(_LISTED) <= {name.casefold() for name in header}:
        table = pd.DataFrame(body, columns=[name.casefold() for name in header])
        return table.assign(probability=table["probability"].map(_number))
    if all(cells.is_word(row[1]) for row in body):  # a list of edges, under other headings
        raise InputError(f"Cannot tell the layout of {path}. {_FORMS}")
    values = [list(map(_number, row[1:])) for row in body]
    return pd.DataFrame(values, [row[0] for row in body], header[1:], dtype=object)


def _number(cell: str) -> Any:
    """Other text is left for the analysis to refuse, by its edge."""
    with suppress(ValueError):
        return float(cell.replace(",", "."))
    return cell if cells.is_word(cell) else None
