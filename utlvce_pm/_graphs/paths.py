"""What follows from the paths of a graph, given as a boolean matrix whose rows are causes."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

_MANY = 80  # variables, up to which matrix products are quicker than SciPy's checks


def descendants(dag: np.ndarray) -> np.ndarray:
    """[i, j] is true where j is i or a directed path leads from i to j."""
    reach = dag | np.eye(len(dag), dtype=bool)
    while True:
        steps = reach.astype(np.float32)
        further = steps @ steps > 0
        if np.count_nonzero(further) == np.count_nonzero(reach):
            return reach
        reach = further


def loops_of(graph: np.ndarray) -> list[np.ndarray]:
    """The largest sets of variables in which each acts on every other."""
    if not graph.any():
        return []
    if len(graph) > _MANY:
        labels = connected_components(csr_array(graph), connection="strong")[1]
        loops = [np.flatnonzero(labels == k) for k in np.flatnonzero(np.bincount(labels) > 1)]
        return sorted(loops, key=min)
    reach = descendants(graph)
    mutual = reach & reach.T
    is_first = (mutual.argmax(axis=1) == np.arange(len(graph))) & (mutual.sum(axis=1) > 1)
    return [np.flatnonzero(row) for row in mutual[is_first]]


def loop_numbers(loops: list[np.ndarray], n_variables: int) -> np.ndarray:
    """By variable, the first member of its loop, or else itself."""
    numbers = np.arange(n_variables)
    for loop in loops:
        numbers[loop] = loop[0]
    return numbers


def loop_edges(graph: np.ndarray) -> np.ndarray:
    """The edges that lie in a loop."""
    numbers = loop_numbers(loops_of(graph), len(graph))
    return np.asarray(graph & (numbers == numbers[:, None]))


def acyclic_part(strengths: np.ndarray) -> np.ndarray:
    """Take the edges from the strongest down, leaving out each that would close a cycle."""
    graph = strengths > 0
    in_loop = loop_edges(graph)
    kept = graph & ~in_loop
    if not in_loop.any():
        return kept
    reach, edges = descendants(kept), np.argwhere(in_loop)
    for cause, effect in edges[np.argsort(-1.0 * strengths[in_loop], kind="stable")]:
        if not reach[effect, cause]:
            kept[cause, effect] = True
            reach = reach | np.outer(reach[:, cause], reach[effect])
    return kept


def moral_degree(dag: np.ndarray) -> int:
    """The most neighbours that a variable has once the parents of each child are joined."""
    families = (dag | np.eye(len(dag), dtype=bool)).astype(np.float32)
    return int(np.count_nonzero(families @ families.T, axis=1).max()) - 1
