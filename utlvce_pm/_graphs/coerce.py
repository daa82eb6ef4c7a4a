"""Check a user's graphs and names once, and turn them into arrays over the variables."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence, Set
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

from utlvce_pm._errors import InputError, ModelWarning, UtlvceWarning
from utlvce_pm._graphs import orientations
from utlvce_pm._graphs.bitsets import edges_of
from utlvce_pm._graphs.cpdag import closure
from utlvce_pm._graphs.forms import NamedEdges, named_edges
from utlvce_pm._graphs.names import is_one_name, positions
from utlvce_pm._graphs.paths import acyclic_part, loop_edges


class Candidates(NamedTuple):
    dags: dict[Hashable, np.ndarray]
    warnings: list[UtlvceWarning]  # about classes that were too large to try in full


def index_of(name: Hashable, variables: Sequence[Hashable], where: str) -> int:
    """The position of a variable; `where` says in an error where the name was given."""
    return positions([name], variables, where)[0]


def as_mask(names: Any, variables: Sequence[Hashable], where: str) -> np.ndarray:
    """Which variables are among `names`: a collection, a single name, or None for none."""
    mask = np.zeros(len(variables), dtype=bool)
    if names is not None:
        listed = [names] if is_one_name(names, variables) else names
        mask[positions(listed, variables, where)] = True
    return mask


def to_digraph(adjacency: np.ndarray, variables: Sequence[Hashable]) -> nx.DiGraph:
    """The graph over all the variables, isolated ones too."""
    graph = nx.DiGraph()
    graph.add_nodes_from(variables)
    graph.add_edges_from((variables[i], variables[j]) for i, j in edges_of(adjacency))
    return graph


def as_matrix(graph: NamedEdges, variables: Sequence[Hashable], where: str) -> np.ndarray:
    """The edges as a boolean matrix, with the names checked and nothing else."""
    at = dict(zip(graph.nodes, positions(graph.nodes, variables, where), strict=True))
    matrix = np.zeros((len(variables), len(variables)), dtype=bool)
    for cause, effect in graph.edges:
        matrix[at[cause], at[effect]] = True
    return matrix


def find_cycle(adjacency: np.ndarray, variables: Sequence[Hashable]) -> str | None:
    """One directed cycle, spelt out for a message, or None."""
    graph = nx.DiGraph(edges_of(adjacency))
    if nx.is_directed_acyclic_graph(graph):
        return None
    cycle = next(nx.simple_cycles(graph))
    first = cycle.index(min(cycle))
    return " -> ".join(repr(variables[k]) for k in cycle[first:] + cycle[: first + 1])


def as_adjacency(
    graph: Any, variables: Sequence[Hashable], *, allow_undirected: bool = False
) -> np.ndarray:
    """A graph in any form as a boolean matrix, true at [i, j] for i -> j.

    With `allow_undirected`, an edge given in both directions is undirected and not a cycle.
    """
    read = graph if isinstance(graph, NamedEdges) else named_edges(graph, variables)
    matrix = as_matrix(read, variables, "the graph")
    both_ways = matrix & matrix.T & ~np.eye(len(matrix), dtype=bool)
    if both_ways.any() and not allow_undirected:
        a, b = (variables[k] for k in edges_of(both_ways)[0])
        raise InputError(
            f"The graph has an undirected edge or a cycle: {a!r} -> {b!r} -> {a!r}. "
            "A DAG is needed here: keep one direction, or let `select` try each. In an exported "
            "file, an edge whose `directed` is false stands for both. For a loop, `fit` takes "
            "feedback=True (--feedback)."
        )
    if cycle := find_cycle(matrix & ~both_ways, variables):
        raise InputError(
            f"The graph has a cycle: {cycle}. Remove one of these edges. For a loop, `fit` takes "
            "feedback=True (--feedback)."
        )
    return matrix


def as_cyclic_adjacency(graph: Any, variables: Sequence[Hashable]) -> np.ndarray:
    """As `as_adjacency`, but loops are allowed, and an edge that is given both ways is one."""
    read = graph if isinstance(graph, NamedEdges) else named_edges(graph, variables)
    matrix = as_matrix(read, variables, "the graph")
    if read.is_open or matrix.diagonal().any():
        return as_adjacency(read, variables)
    return matrix


def as_pairs(pairs: Any, variables: Sequence[Hashable]) -> np.ndarray | None:
    """`confounded_pairs` as a symmetric matrix, or None if there are none."""
    matrix = np.zeros((len(variables), len(variables)), dtype=bool)
    for pair in [pairs] if isinstance(pairs, str) or not isinstance(pairs, Iterable) else pairs:
        ends = [] if is_one_name(pair, ()) else positions(pair, variables, "confounded_pairs")
        if len(ends) != 2 or ends[0] == ends[1]:
            raise InputError(
                f"confounded_pairs holds {pair!r}. List pairs of two variables, as in "
                f"[{tuple(variables[:2])!r}]."
            )
        matrix[ends, ends[::-1]] = True
    return matrix if matrix.any() else None


def without_loops(value: Any) -> tuple[Any, dict[tuple[Hashable, Hashable], bool]]:
    """A result, class or graph with its loops opened, and the edges in those loops.

    Each edge comes with whether its direction is settled.
    """
    if hasattr(value, "_loop_edges"):
        return value, value._loop_edges
    if not isinstance(value, nx.DiGraph | list | tuple | Set):
        return value, {}
    read = named_edges(value)
    matrix = as_cyclic_adjacency(read, read.nodes) if not read.is_open else np.zeros((0, 0), bool)
    if not (in_loop := loop_edges(matrix)).any():
        return value, {}
    edges = to_digraph(in_loop, read.nodes).edges
    return to_digraph(acyclic_part(matrix), read.nodes), dict.fromkeys(edges, True)


def as_named_dag(graph: Any) -> tuple[np.ndarray, tuple[Hashable, ...]]:
    """The adjacency matrix and the variables of a DAG that comes without data."""
    read = named_edges(graph)
    return as_adjacency(read, read.nodes), read.nodes


def as_candidates(
    candidates: Any, variables: Sequence[Hashable], *, most: int, rng: np.random.Generator
) -> Candidates:
    """Labelled DAGs from one graph or several. A class gives its members, `most` at the most."""
    graphs, alone = _label(candidates, variables)
    if not graphs:
        raise InputError("There are no candidates. Give at least one; [[]] is the empty graph.")
    dags: dict[Hashable, np.ndarray] = {}
    notices: list[UtlvceWarning] = []
    for label, graph in graphs.items():
        title = "The candidate" if alone else f"Candidate {label!r}"
        try:
            members, size = _members(graph, variables, most, rng)
        except InputError as error:
            raise InputError(f"{title} cannot be used. {error}") from None
        if size > most:
            message = (
                f"{title} stands for {size:,} DAGs, so only {most:,} of them, drawn at random, are "
                "tried. The best one may be missed: direct more of its edges, or use the default "
                "search of `discover`."
            )
            notices.append(ModelWarning(message))
        if alone:
            return Candidates(dict(enumerate(members)), notices)
        if len(members) == 1:
            dags[label] = members[0]
            continue
        for number, member in enumerate(members, start=1):
            name = f"{label} {number}"
            while name in graphs or name in dags:
                name += "'"
            dags[name] = member
    return Candidates(dags, notices)


def _label(candidates: Any, variables: Sequence[Hashable]) -> tuple[dict[Hashable, Any], bool]:
    """The graphs by label, and whether what came was a single graph and no collection."""
    if isinstance(candidates, Mapping) and not isinstance(candidates, Set):  # `graph.edges` is both
        return dict(candidates), False
    if (
        isinstance(candidates, nx.Graph | pd.DataFrame | str)
        or not isinstance(candidates, Iterable)
        or hasattr(candidates, "_pattern")
        or getattr(candidates, "ndim", None) == 2
    ):
        return {0: candidates}, True
    items = list(candidates)
    if items and all(_is_flat(item, variables) for item in items):  # pairs, or rows of a matrix
        return {0: items}, True
    return dict(enumerate(items)), False


def _is_flat(item: Any, variables: Sequence[Hashable]) -> bool:
    return (
        isinstance(item, list | tuple | np.ndarray)
        and len(item) > 0
        and all(is_one_name(entry, variables) for entry in item)
    )


def _members(
    graph: Any, variables: Sequence[Hashable], most: int, rng: np.random.Generator
) -> tuple[list[np.ndarray], int]:
    """The DAGs to try, and how many the graph stands for."""
    matrix = as_adjacency(graph, variables, allow_undirected=True)
    if not (matrix & matrix.T).any():
        return [matrix], 1
    pattern = closure(matrix)
    parts = orientations.parts_of(pattern)
    size = orientations.count(parts)
    drawn = set(range(size)) if size <= most else set()
    while len(drawn) < min(most, size):
        drawn.add(orientations.random_index(size, rng))
    return [orientations.member(pattern, parts, index) for index in sorted(drawn)], size
