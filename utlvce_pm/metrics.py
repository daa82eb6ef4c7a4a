"""How close an estimate is to a known truth.

Each argument may be an `EquivalenceClass`, anything with an `.equivalence_class` (such as a result
or a simulation), or a DAG in any form. A DAG stands for itself alone, not for its class.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Set
from typing import Any, NamedTuple

import numpy as np

from utlvce_pm._errors import InputError, listing
from utlvce_pm._graphs.agreement import least_shared_edges
from utlvce_pm._graphs.coerce import as_adjacency, as_matrix, without_loops
from utlvce_pm._graphs.equivalence import EquivalenceClass
from utlvce_pm._graphs.forms import named_edges
from utlvce_pm._graphs.interventions import entries
from utlvce_pm._graphs.names import is_one_name, plain

__all__ = ["Proportions", "edge_f1", "fdp_tdp", "intervention_f1", "parent_fdp_tdp", "target_f1"]


class Proportions(NamedTuple):
    """The false and the true discovery proportion. A perfect estimate has 0 and 1."""

    fdp: float
    tdp: float


def fdp_tdp(estimated: Any, truth: Any) -> Proportions:
    """The worst-case false and true discovery proportions of directed edges, computed exactly.

    `fdp` is the largest share of an estimated DAG's edges that the closest true DAG lacks, and 0
    if the estimate has no edges. `tdp` is the smallest share of a true DAG's edges that the
    closest estimated DAG has, and 1 if the truth has no edges.

    Examples
    --------
    >>> fdp_tdp([("a", "b"), ("c", "b")], [("a", "b")])
    Proportions(fdp=0.5, tdp=1.0)
    """
    ours, theirs = _aligned(estimated, truth)
    found, true = int(ours._adjacency.sum()), int(theirs._adjacency.sum())
    return Proportions(
        fdp=(found - least_shared_edges(ours, theirs)) / found if found else 0.0,
        tdp=least_shared_edges(theirs, ours) / true if true else 1.0,
    )


def parent_fdp_tdp(estimated: Any, truth: Any, response: Hashable) -> Proportions:
    """The proportions of `fdp_tdp`, counting only the edges into `response`.

    An empty set of parents makes no false discovery, and leaves nothing to be discovered.
    """
    ours, theirs = (members.parent_sets(response) for members in _aligned(estimated, truth))
    return Proportions(fdp=1 - _least_covered(ours, theirs), tdp=_least_covered(theirs, ours))


def target_f1(estimated: Any, truth: Any) -> float:
    """The F1 score of the intervention targets, and 1 if neither side has any.

    Each argument is a collection of names, or anything with `.targets`.
    """
    return _f1(_targets(estimated), _targets(truth))


def edge_f1(found: Any, true: Any) -> float:
    """The F1 score of directed edges, and 1 if neither side has any.

    A class counts only the edges on which all its members agree. Pass its `.dag` to count all.
    Either side may have loops; the other measures see only the `dag` of such a result.

    Examples
    --------
    >>> edge_f1([("a", "b"), ("c", "b")], [("a", "b"), ("b", "c")])
    0.5
    """
    sides, looped = zip(without_loops(found), without_loops(true), strict=True)
    ours, theirs = (
        (members.directed - edges.keys()) | {edge for edge in edges if edges[edge]}
        for members, edges in zip(_aligned(*sides), looped, strict=True)
    )
    return _f1(ours, theirs)


def intervention_f1(found: Any, true: Any) -> float:
    """The F1 score of the disturbed (environment, variable) pairs, and 1 if neither side has any.

    Each argument is anything with `.interventions`, such a table, or {environment: [variables]}.
    Kinds are not compared, and labels are compared as text.

    Examples
    --------
    >>> intervention_f1({"drug": ["a", "b", "c"]}, {"drug": {"a": "cut"}})
    0.5
    """
    return _f1(_pairs(found, "the interventions found"), _pairs(true, "the true interventions"))


def _f1(found: Set[Any], true: Set[Any]) -> float:
    return 2 * len(found & true) / (len(found) + len(true)) if found or true else 1.0


def _pairs(value: Any, where: str) -> set[tuple[str, str]]:
    given = getattr(value, "interventions", value)
    return {(str(plain(e)), str(plain(j))) for e, j, _ in entries(given, (), where)}


def _targets(value: Any) -> frozenset[Hashable]:
    names = getattr(value, "targets", value)
    if isinstance(names, str | int):
        return frozenset([names])
    if is_one_name(names, ()) or hasattr(names, "edges"):
        raise InputError(
            f"A {type(value).__name__} has no targets. Give a result, a class or a list of names."
        )
    return frozenset(names)


def _least_covered(sets: Iterable[frozenset[Hashable]], others: set[frozenset[Hashable]]) -> float:
    shares = (
        max(len(own & other) for other in others) / len(own)
        for own in sets
        if own and own not in others
    )
    return min(shares, default=1.0)


def _aligned(estimated: Any, truth: Any) -> tuple[EquivalenceClass, EquivalenceClass]:
    """Both as classes over the same variables in the same order."""
    sides = [getattr(side, "equivalence_class", side) for side in (estimated, truth)]
    names = next((side.variables for side in sides if isinstance(side, EquivalenceClass)), None)
    graphs = [named_edges(side, names) for side in sides]  # a bare matrix takes a class's names
    ours, theirs = (graph.nodes for graph in graphs)
    variables = tuple(dict.fromkeys(theirs + ours))
    edge_lists = any(isinstance(side, list | tuple | set | frozenset) for side in sides)
    if ours and theirs and set(ours).isdisjoint(theirs) and (names or not edge_lists):
        raise InputError(
            f"The estimate is over {listing(ours)}, but the truth is over {listing(theirs)}. "
            "Give both the same names."
        )

    classes = []
    for side, graph in zip(sides, graphs, strict=True):
        is_class = isinstance(side, EquivalenceClass)
        dag = as_adjacency(side.dag if is_class else graph, variables)
        unused = ~as_matrix(graph, variables, "the graph")
        no_targets = np.zeros(len(variables), dtype=bool)
        classes.append(EquivalenceClass._from_arrays(dag, no_targets, variables, unused))
    return classes[0], classes[1]
