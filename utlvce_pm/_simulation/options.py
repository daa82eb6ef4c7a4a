"""Checks of the options that the simulators share."""

from __future__ import annotations

import math
from collections.abc import Hashable
from numbers import Real
from typing import Any

import numpy as np

from utlvce_pm._errors import InputError
from utlvce_pm._graphs.coerce import as_adjacency, as_cyclic_adjacency
from utlvce_pm._graphs.forms import named_edges
from utlvce_pm._simulation.truth import ENVIRONMENT


def as_graph(dag: Any, feedback: bool = False) -> tuple[np.ndarray, tuple[Hashable, ...]]:
    """The adjacency matrix and the variables of a graph to simulate from."""
    variables = (read := named_edges(dag)).nodes
    adjacency = (as_cyclic_adjacency if feedback else as_adjacency)(read, variables)
    if not variables:
        raise InputError("The graph has no variables. Give a networkx DiGraph with some nodes.")
    if ENVIRONMENT in variables:
        raise InputError(f"The data need the name {ENVIRONMENT!r} for a column. Rename that node.")
    return adjacency, variables


def as_size(value: Any, name: str) -> float:
    """`value` as a float, if it is finite and not negative."""
    if not is_size(value):
        raise InputError(f"{name} must be a number from 0 up, not {value!r}.")
    return float(value)


def is_size(value: Any) -> bool:
    return isinstance(value, Real) and 0 <= float(value) < math.inf


def as_range(bounds: Any, name: str) -> tuple[float, float]:
    is_pair = isinstance(bounds, tuple | list | np.ndarray) and len(bounds) == 2
    if not (is_pair and all(map(is_size, bounds)) and bounds[0] <= bounds[1]):
        raise InputError(f"{name} must be (low, high) with 0 <= low <= high, not {bounds!r}.")
    return float(bounds[0]), float(bounds[1])
