"""What follows from the paths of a DAG, given as a boolean matrix whose rows are causes."""

from __future__ import annotations

import numpy as np

from utlvce_pm._graphs.knowledge import Knowledge


def descendants(dag: np.ndarray) -> np.ndarray:
    """[i, j] is true where j is i or a directed path leads from i to j."""
    reach = dag | np.eye(len(dag), dtype=bool)
    while True:
        steps = reach.astype(np.float32)
        further = steps @ steps > 0
        if np.count_nonzero(further) == np.count_nonzero(reach):
            return reach
        reach = further


def addable_edges(dag: np.ndarray, reach: np.ndarray, knowledge: Knowledge) -> np.ndarray:
    """The absent edges that would close no cycle and break no rule."""
    return ~dag & ~reach.T & ~knowledge.forbidden & (dag.sum(axis=0) < knowledge.max_in_degree)


def moral_degree(dag: np.ndarray) -> int:
    """The most neighbours that a variable has once the parents of each child are joined."""
    families = (dag | np.eye(len(dag), dtype=bool)).astype(np.float32)
    return int(np.count_nonzero(families @ families.T, axis=1).max()) - 1


def mended(dag: np.ndarray, knowledge: Knowledge) -> np.ndarray:
    """The required edges, and as many of `dag`'s as the knowledge allows, reversed if need be."""
    if knowledge.allows(dag):
        return dag
    kept = knowledge.required.copy()
    reach = descendants(kept)
    for edges in (dag, dag.T):
        for cause, effect in np.argwhere(edges):
            if addable_edges(kept, reach, knowledge)[cause, effect]:
                kept[cause, effect] = True
                reach = reach | np.outer(reach[:, cause], reach[effect])
    return kept
