"""Checks of the plain options that sampling and simulation share."""

from __future__ import annotations

from numbers import Integral, Real
from typing import Any

import numpy as np

from utlvce_pm._errors import InputError

Seed = int | np.random.Generator | None


def whole_number(value: Any, name: str, *, least: int) -> int:
    """`value` as an int, if it is a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number from {least} up, not {value!r}.")
    return int(value)


def proportion(value: Any, name: str) -> float:
    """`value` as a float, if it lies strictly between 0 and 1."""
    if not (isinstance(value, Real) and 0 < float(value) < 1):
        raise InputError(f"{name} must be a number between 0 and 1, not {value!r}.")
    return float(value)


def generator(seed: Seed) -> np.random.Generator:
    """The source of random numbers that `seed` stands for."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(
            f"seed must be a whole number from 0 up, a NumPy Generator or None, not {seed!r}."
        ) from None
