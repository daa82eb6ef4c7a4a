"""What the data settle about the directions in a graph with loops or confounded pairs."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np

from utlvce_pm._graphs.bitsets import edges_of, row_sets
from utlvce_pm._graphs.invariance import directed_by
from utlvce_pm._graphs.paths import loop_edges, loops_of


def named_loops(graph: np.ndarray, variables: Sequence[Hashable]) -> list[frozenset[Hashable]]:
    return [frozenset(variables[j] for j in loop) for loop in loops_of(graph)]


def irreversible(graph: np.ndarray, pairs: np.ndarray | None) -> np.ndarray:
    """The reverses of the edges at a variable in a loop or in a pair, which no class may have."""
    involved = loop_edges(graph).any(axis=0)
    if pairs is not None:
        involved |= pairs.any(axis=0)
    return graph.T & (involved | involved[:, None])


def settled_in_loops(
    graph: np.ndarray, states: np.ndarray, forbidden: np.ndarray, variables: Sequence[Hashable]
) -> dict[tuple[Hashable, Hashable], bool]:
    """For each edge in a loop, whether more than sparsity and stability speak for its direction.

    They do if some condition tells its two equations apart, or if the reverse is an edge too or
    is forbidden.
    """
    edges = edges_of(loop_edges(graph))
    directed = directed_by(states, edges, row_sets(graph.T), True) if edges else set()
    return {
        (variables[i], variables[j]): bool((i, j) in directed or graph[j, i] or forbidden[j, i])
        for i, j in edges
    }
