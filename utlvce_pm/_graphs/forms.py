"""Recognise the many forms in which a graph may come, without judging the graph itself."""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterable, Sequence
from numbers import Real
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

from utlvce_pm._errors import InputError, listing
from utlvce_pm._graphs.bitsets import edges_of
from utlvce_pm._graphs.edge_lists import present_rows
from utlvce_pm._graphs.names import is_hashable, plain

_FORMS = (
    "Give a networkx DiGraph, a list of (cause, effect) pairs, or a square adjacency array or "
    "DataFrame whose rows are causes."
)
_TAIL, _ARROWHEAD, _CIRCLE = -1, 1, 2  # causal-learn's marks for the ends of an edge


class NamedEdges(NamedTuple):
    """A graph under its own names. An undirected edge is listed in both directions."""

    nodes: tuple[Hashable, ...]
    edges: Sequence[tuple[Hashable, Hashable]]
    is_open: bool = False  # it says of some edge that it is undirected, and so not a loop


def named_edges(graph: Any, variables: Sequence[Hashable] | None = None) -> NamedEdges:
    """Read any form of graph. A matrix without labels takes `variables`, or else 0 to p-1."""
    if isinstance(graph, nx.Graph):
        edges = list(graph.edges())
        for cause, effect, directed in graph.edges(data="directed", default=True):
            if not (directed and graph.is_directed()):
                edges.append((effect, cause))
        return NamedEdges(tuple(map(plain, graph)), edges, len(edges) > len(graph.edges))
    if isinstance(graph, pd.DataFrame):
        return _from_frame(graph, variables)
    if hasattr(graph, "_pattern"):  # an EquivalenceClass
        return _from_matrix(graph._pattern, graph.variables)._replace(is_open=True)
    if hasattr(learnt := getattr(graph, "G", graph), "get_nodes"):
        return _from_causal_learn(learnt, variables)._replace(is_open=True)
    if hasattr(graph, "toarray"):  # a SciPy sparse matrix
        graph = graph.toarray()
    if isinstance(graph, np.ndarray):
        if graph.dtype.kind in "biuf" and graph.size:
            return _from_matrix(graph, variables)
        graph = graph.tolist()
    if isinstance(graph, str | os.PathLike):
        raise InputError(f"Got {graph!r} for a graph. {_FORMS} Read a file with `read_graph`.")
    if isinstance(graph, dict) or not isinstance(graph, Iterable):
        raise InputError(f"Cannot read a graph from a {type(graph).__name__}. {_FORMS}")
    rows = list(graph)
    if _is_matrix(rows, variables):
        return _from_matrix(rows, variables)
    return from_pairs(rows)


def from_pairs(rows: Iterable[Any]) -> NamedEdges:
    """Read (cause, effect) pairs."""
    edges = []
    for row in rows:
        if not (_is_row(row) and len(row) == 2 and all(map(is_hashable, row))):
            raise InputError(f"Expected a (cause, effect) pair but got {row!r}. {_FORMS}")
        edges.append((plain(row[0]), plain(row[1])))
    return NamedEdges(tuple(dict.fromkeys(name for edge in edges for name in edge)), edges)


def _is_row(value: object) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim == 1)


def _is_matrix(rows: list[Any], variables: Sequence[Hashable] | None) -> bool:
    if not rows or not all(_is_row(row) for row in rows):
        return False
    if not all(isinstance(entry, Real | np.bool_) for row in rows for entry in row):
        return False
    if any(len(row) != 2 for row in rows):
        return len({len(row) for row in rows}) == 1
    if len(rows) != 2 or rows[0][0] or rows[1][1]:
        return False
    # [[0, a], [b, 0]] may be a matrix or two pairs. As pairs, a zero for a or b is a self-loop,
    # and two variables have no room for two different edges.
    return not (rows[0][1] and rows[1][0]) or (variables is not None and len(variables) == 2)


def _from_matrix(values: Any, names: Sequence[Hashable] | None) -> NamedEdges:
    try:
        matrix = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"An adjacency matrix must hold only numbers. {_FORMS}") from error
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"An adjacency matrix must be square, not {matrix.shape}. {_FORMS}")
    nodes = tuple(range(len(matrix)) if names is None else map(plain, names))
    if len(nodes) != len(matrix):
        raise InputError(
            f"The adjacency matrix has shape {matrix.shape}, but there are {len(nodes)} "
            f"variables ({listing(nodes)}). Give it one row and one column for each."
        )
    if not np.isfinite(matrix).all():
        raise InputError("The adjacency matrix has missing or infinite entries. Use 0 for no edge.")
    present = _decode_marks(matrix, nodes) if _holds_marks(matrix) else matrix != 0
    return NamedEdges(nodes, [(nodes[i], nodes[j]) for i, j in edges_of(present)])


def _holds_marks(matrix: np.ndarray) -> bool:
    """Marks fill both entries of every edge, which the weights of a DAG never do."""
    return bool(
        np.isin(matrix, (0, _TAIL, _ARROWHEAD, _CIRCLE)).all()
        and np.isin(matrix, (_TAIL, _CIRCLE)).any()
        and ((matrix != 0) == (matrix.T != 0)).all()
        and not matrix.diagonal().any()
    )


def _decode_marks(marks: np.ndarray, nodes: Sequence[Hashable]) -> np.ndarray:
    """Entry [i, j] is the mark at i's end, so i -> j is -1 there and 1 at [j, i]."""
    tails = marks == _TAIL
    unusable = (marks != 0) & ~((tails | tails.T) & (np.abs(marks * marks.T) == 1))
    if unusable.any():
        i, j = edges_of(unusable)[0]
        raise InputError(
            f"In causal-learn's notation, the edge between {nodes[i]!r} and {nodes[j]!r} is "
            "bidirected or has a circle mark. Give a DAG or a CPDAG: direct or remove that edge."
        )
    return tails


def _from_causal_learn(graph: Any, variables: Sequence[Hashable] | None) -> NamedEdges:
    names: Sequence[Hashable] = [node.get_name() for node in graph.get_nodes()]
    stand_ins = names == [f"X{k + 1}" for k in range(len(names))]  # what it calls bare columns
    if stand_ins and variables is not None and not set(names) <= set(variables):
        names = variables
    marks = np.asarray(graph.graph)
    read = _from_matrix(marks, names)
    _decode_marks(marks, names)  # a graph of bidirected edges alone must not pass as undirected
    return read


def _from_frame(frame: pd.DataFrame, variables: Sequence[Hashable] | None) -> NamedEdges:
    rows, columns = list(frame.index), list(frame.columns)
    if {"cause", "effect"} <= set(columns) and set(rows) != set(columns):
        further = [
            (str(k), list(map(str, v))) for k, v in frame.items() if k not in ("cause", "effect")
        ]
        frame = frame.loc[present_rows(further, len(frame))]
        pairs = list(zip(frame["cause"], frame["effect"], strict=True))
        flags = frame["directed"] if "directed" in frame else [True] * len(pairs)
        reverses = [(b, a) for (a, b), directed in zip(pairs, flags, strict=True) if not directed]
        return from_pairs(pairs + reverses)._replace(is_open=bool(reverses))
    if len(rows) != len(columns):
        raise InputError(
            f"An adjacency table must be square, not {frame.shape}. Put the causes' names in its "
            "index; or, for a table of edges, call the columns 'cause' and 'effect'."
        )
    numbered = list(range(len(rows)))
    if rows == numbered and set(map(str, columns)) != set(map(str, numbered)):
        rows = columns
    elif rows == columns == numbered and variables is not None:
        named = set(map(str, numbered)) <= set(map(str, variables))
        return _from_matrix(frame, columns if named else variables)
    if len(set(rows)) < len(rows) or len(set(columns)) < len(columns):
        raise InputError("The adjacency table repeats a name. Label each row and column once.")
    if set(rows) != set(columns):  # a CSV reader gives numbers for an index and text for a header
        columns = [{str(row): row for row in rows}.get(str(name), name) for name in columns]
    if odd := sorted(set(rows) ^ set(columns), key=str):
        raise InputError(
            f"The rows and columns of the adjacency table differ in {listing(odd)}. "
            "Label both with the same variables."
        )
    row_of = {name: k for k, name in enumerate(rows)}
    return _from_matrix(frame.iloc[[row_of[name] for name in columns]], columns)
