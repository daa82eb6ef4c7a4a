"""Loops and confounded pairs for a simulated system."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from utlvce_pm._errors import InputError
from utlvce_pm._graphs.arguments import whole_number
from utlvce_pm._graphs.coerce import as_pairs
from utlvce_pm._graphs.paths import loop_edges

_MOST_RADIUS = 0.9


def with_back_edges(graph: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Each closes a cycle of at most four edges."""
    if count == 0:
        return graph
    near = np.linalg.matrix_power(graph | np.eye(len(graph), dtype=bool), 3).T
    near &= ~graph & ~np.eye(len(graph), dtype=bool)
    return graph | _some_of(near, count, "loops", rng)


def chosen_pairs(given: Any, variables: Sequence[Hashable], rng: np.random.Generator) -> np.ndarray:
    every = ~np.tri(len(variables), dtype=bool)
    if isinstance(given, Integral):
        count = whole_number(given, "confounded_pairs", least=0)
        pairs = _some_of(every, count, "confounded_pairs", rng)
        return pairs | pairs.T
    stated = as_pairs(given, variables)
    return every & False if stated is None else stated


def stabilised(weights: np.ndarray, largest_gains: np.ndarray) -> np.ndarray:
    """Stable in every environment, whatever the signs and whichever edges are cut."""
    in_loop = loop_edges(weights != 0)
    if not in_loop.any():
        return weights
    radius = np.abs(np.linalg.eigvals(np.abs(weights) * largest_gains)).max()
    return np.where(in_loop, weights * min(_MOST_RADIUS / radius, 1), weights)


def _some_of(places: np.ndarray, count: int, name: str, rng: np.random.Generator) -> np.ndarray:
    if count > places.sum():
        raise InputError(
            f"{name} is {count}, but this graph has room for {places.sum()}. Ask for fewer, or "
            "give a larger graph."
        )
    chosen = np.zeros_like(places)
    chosen.flat[rng.choice(np.flatnonzero(places), count, replace=False)] = True
    return chosen
