"""Find the variables that a user's names refer to."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from utlvce_pm._errors import unknown_name


def positions(names: Iterable[Any], variables: Sequence[Hashable], where: str) -> list[int]:
    """The position of each name. Files hold only text, so "3" also finds the variable 3."""
    exact = {variable: k for k, variable in enumerate(variables)}
    by_text: dict[str, list[int]] = {}
    for k, variable in enumerate(variables):
        by_text.setdefault(str(variable), []).append(k)

    found = []
    for name in names:
        # True == 1 in Python: looked up as a key, a mask would pass for the variables 0 and 1.
        if is_hashable(name) and not isinstance(name, bool | np.bool_) and name in exact:
            found.append(exact[name])
        elif len(matches := by_text.get(str(name), [])) == 1:
            found.append(matches[0])
        else:
            raise unknown_name(plain(name), variables, where)
    return found


def is_hashable(value: object) -> bool:
    """Unlike `isinstance(value, Hashable)`, this looks inside tuples."""
    try:
        hash(value)
    except TypeError:
        return False
    return True


def is_one_name(value: object, variables: Sequence[Hashable]) -> bool:
    """Whether `value` is a single name, known or not, and no collection of names."""
    if isinstance(value, str | bytes) or not isinstance(value, Iterable):
        return True
    return isinstance(value, tuple | frozenset) and is_hashable(value) and value in set(variables)


def plain(name: Any) -> Any:
    """A NumPy scalar as the Python value that prints without its type."""
    return name.item() if isinstance(name, np.number | np.str_ | np.bool_) else name


def arrow(cause: Hashable, effect: Hashable) -> str:
    """An edge for a message."""
    return f"{cause!r} -> {effect!r}"
