"""How many directed edges the members of two classes share, in the worst case."""

from __future__ import annotations

import networkx as nx
import numpy as np

from utlvce_pm._errors import InputError
from utlvce_pm._graphs.bitsets import edges_of, row_sets
from utlvce_pm._graphs.equivalence import EquivalenceClass
from utlvce_pm._graphs.orientations import Part, count, fewest_conflicts, orientation

_MOST_LISTED = 1_000_000


def least_shared_edges(chosen: EquivalenceClass, matched: EquivalenceClass) -> int:
    """The minimum over `chosen` of the maximum over `matched` of the edges in common.

    Both classes must list the same variables in the same order. The count is the common skeleton
    less the edges directed oppositely, and these conflicts add up over groups of components that
    share no open edge. So only the orientations of one group are ever listed together.
    """
    first, second = chosen._pattern, matched._pattern
    common = (first | first.T) & (second | second.T)
    first_fixed, second_fixed = first & ~first.T, second & ~second.T
    conflicts = int((first_fixed & second_fixed.T).sum())

    both_open = first & first.T & second & second.T
    links = nx.Graph(edges_of(both_open))
    replies = [part for part in matched._parts if not _always_agrees(part, chosen, matched)]
    groups = nx.Graph()
    groups.add_nodes_from([(True, part) for part in chosen._parts])
    groups.add_nodes_from([(False, part) for part in replies])
    owner = {node: part for part in chosen._parts for node in part.nodes}
    for reply in replies:
        for node, _ in links.subgraph(reply.nodes).edges:
            groups.add_edge((True, owner[node]), (False, reply))

    for group in nx.connected_components(groups):
        moves = [part for is_move, part in group if is_move]
        answers = [part for is_move, part in group if not is_move]
        conflicts += _most_conflicts(moves, answers, first, second)
    return int(common.sum()) // 2 - conflicts


def _always_agrees(part: Part, chosen: EquivalenceClass, matched: EquivalenceClass) -> bool:
    """Whether this part of `matched` can copy whichever member of `chosen` it is shown."""
    if part.component.is_free_clique:
        return True
    block = np.ix_(part.nodes, part.nodes)
    dag, theirs, own = chosen._adjacency[block], chosen._pattern[block], matched._pattern[block]
    skeleton = own | own.T
    if not np.array_equal(dag | dag.T, skeleton) or (theirs & ~own).any():
        return False
    share_a_child = (dag.astype(float) @ dag.T) > 0
    return not np.triu(share_a_child & ~skeleton, 1).any()


def _most_conflicts(
    moves: list[Part], answers: list[Part], first: np.ndarray, second: np.ndarray
) -> int:
    """The maximum over `moves` of the minimum over `answers` of the edges directed oppositely."""
    first_open, second_fixed = first & first.T, second & ~second.T
    if not answers:
        (move,) = moves
        block = np.ix_(move.nodes, move.nodes)
        contested = second_fixed & first_open
        return int(contested[block].sum()) - fewest_conflicts(moves, row_sets(contested.T))

    if (size := count(moves)) > _MOST_LISTED:
        raise InputError(
            f"The two classes differ within a group of undirected edges that has {size:,} "
            "orientations, too many to compare exactly. Compare members drawn with `sample`."
        )
    second_open = second & second.T
    settled = row_sets(first & ~first.T & second_open)
    against, answerable = (
        row_sets((second_fixed & first_open).T),
        row_sets(second_open & first_open),
    )
    most = 0
    for index in range(size):
        wanted, conflicts = settled.copy(), 0
        for a, b in orientation(moves, index):
            conflicts += against[a] >> b & 1
            wanted[a] |= answerable[a] & 1 << b
        most = max(most, conflicts + fewest_conflicts(answers, wanted))
    return most
