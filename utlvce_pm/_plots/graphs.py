"""Pictures of an equivalence class, alone or against the truth."""

from __future__ import annotations

from typing import Any

import networkx as nx
import numpy as np
from matplotlib.axes import Axes

from utlvce_pm._graphs.equivalence import EquivalenceClass
from utlvce_pm._plots import style
from utlvce_pm._plots.drawing import Box, Edge, Line, draw
from utlvce_pm._results.fit import Fit
from utlvce_pm.metrics import _aligned

_TINT = "#FCE3B0"


def graph(result: Any, ax: Axes | None = None) -> Axes:
    """The equivalence class, with its open directions, targets and hidden causes.

    `result` is a `Result`, `Fit`, `Posterior` (its best graph), `Simulation`, `EquivalenceClass`
    or DAG. A hidden cause is marked on a variable where its loading differs from zero at the 5%
    level.
    """
    result = getattr(result, "result", result)
    members, fit = _class_of(result), getattr(result, "fit", result)
    hidden = np.zeros((len(members.variables), 0), dtype=bool)
    if hasattr(fit, "loadings"):
        hidden = fit._acted_on if isinstance(fit, Fit) else fit.loadings.to_numpy() != 0
    lines = Line("direction open", style.BLUE, "--"), Line("cause to effect", style.INK)
    edges = {(i, j): Edge(i, j, lines[directed], directed) for i, j, directed in _edges_of(members)}
    target = Box("target", _TINT, style.INK, 1.7)
    boxes = [target if name in members.targets else Box() for name in members.variables]
    return draw(ax, members.variables, boxes, edges, hidden)


def against_truth(estimate: Any, truth: Any, ax: Axes | None = None) -> Axes:
    """An estimated class over the true one: which edges and targets are right, false or missed.

    Each argument is anything that `graph` takes.
    """
    estimate, truth = (getattr(side, "result", side) for side in (estimate, truth))
    sides = _class_of(estimate), _class_of(truth)
    found, true = _aligned(*sides)
    ours = {(i, j): directed for i, j, directed in _edges_of(found)}
    right = Line("right", style.INK)
    turned = Line("direction differs", style.ORANGE, "-.")
    edges = {}
    for i, j, directed in _edges_of(true):
        pair = next((pair for pair in ((i, j), (j, i)) if pair in ours), None)
        if pair is None:
            edges[i, j] = Edge(i, j, Line("missed", style.BLUE, ":"), directed)
        else:
            says_directed = ours.pop(pair)
            agrees = says_directed == directed and (pair == (i, j) or not directed)
            edges[i, j] = Edge(*pair, right if agrees else turned, says_directed)
    order = nx.topological_sort(true.dag)
    rank = {true.variables.index(name): k for k, name in enumerate(order)}
    for (i, j), directed in ours.items():  # laid out along the true order, to stay acyclic
        pair = (i, j) if rank[i] < rank[j] else (j, i)
        edges[pair] = Edge(i, j, Line("false", style.VERMILION, "--"), directed)
    kinds = {
        (True, True): Box("target, found", _TINT, style.INK, 1.7),
        (True, False): Box("false target", _TINT, style.VERMILION, 1.7, "--"),
        (False, True): Box("missed target", "white", style.BLUE, 1.7, ":"),
        (False, False): Box(),
    }
    boxes = [kinds[name in sides[0].targets, name in sides[1].targets] for name in true.variables]
    if not (hasattr(estimate, "targets") and hasattr(truth, "targets")):
        boxes = [Box()] * len(boxes)  # a bare DAG says nothing about targets
    return draw(ax, true.variables, boxes, edges, np.zeros((len(boxes), 0), dtype=bool))


def _class_of(value: Any) -> EquivalenceClass:
    if isinstance(value, Fit):
        return EquivalenceClass(value.dag, value.targets)
    value = getattr(value, "equivalence_class", value)
    if isinstance(value, EquivalenceClass):
        return value
    alone = EquivalenceClass(value)
    backwards = [(effect, cause) for cause, effect in alone.dag.edges]
    return EquivalenceClass(alone.dag, forbidden_edges=backwards)


def _edges_of(members: EquivalenceClass) -> list[tuple[int, int, bool]]:
    at = {name: k for k, name in enumerate(members.variables)}
    directed = members.directed
    return [(at[a], at[b], (a, b) in directed) for a, b in members.dag.edges]
