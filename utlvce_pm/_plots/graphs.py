"""Pictures of an equivalence class, alone or against the truth."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from utlvce_pm._graphs.coerce import without_loops
from utlvce_pm._graphs.equivalence import EquivalenceClass
from utlvce_pm._graphs.neighbourhood import centres, strongest_part
from utlvce_pm._plots import style
from utlvce_pm._plots.drawing import Box, Edge, Edges, Line, draw
from utlvce_pm._results.fit import Fit
from utlvce_pm.metrics import _aligned

_TINT = "#FCE3B0"


def graph(
    result: Any, ax: Axes | None = None, *, around: Any = None, most: int | None = style.MOST
) -> Axes:
    """The equivalence class, with its open directions, loops, targets and hidden causes.

    `result` is a `Result`, `Fit`, `Posterior` (its best graph), `Simulation`, `EquivalenceClass`
    or graph. A hidden cause is marked on a variable where its loading differs from zero at the 5%
    level.

    `around` names one or more variables, to show only them and their direct causes and effects. Of
    more than `most` variables, those on the strongest edges are shown; None shows all.
    """
    result, looped = without_loops(getattr(result, "result", result))
    members, fit = _class_of(result), getattr(result, "fit", result)
    hidden = np.zeros((len(members.variables), 0), dtype=bool)
    if hasattr(fit, "loadings"):
        hidden = fit._acted_on if isinstance(fit, Fit) else fit.loadings.to_numpy() != 0
    lines = Line("direction open", style.BLUE, "--"), Line("cause to effect", style.INK)
    in_loop = Line("in a loop, direction open", style.GREEN, "--"), Line("in a loop", style.GREEN)
    names, edges = members.variables, []
    for (i, j), directed in _edges_of(members, looped).items():
        line = (in_loop if (names[i], names[j]) in looped else lines)[directed]
        edges.append(((i, j), Edge(i, j, line, directed)))
    strengths, shared = _strengths(members, fit), Line("shared hidden cause", style.PURPLE, ":")
    for a, b in getattr(result, "confounded_pairs", ()):
        i, j = names.index(a), names.index(b)
        edges.append(((i, j), Edge(i, j, shared, True, two_heads=True)))
        strengths[i, j] = max(strengths[i, j], 1)
    target = Box("target", _TINT, style.INK, 1.7)
    boxes = [target if name in members.targets else Box() for name in members.variables]
    return _draw_part(ax, members.variables, boxes, edges, hidden, strengths, around, most)


def against_truth(
    estimate: Any,
    truth: Any,
    ax: Axes | None = None,
    *,
    around: Any = None,
    most: int | None = style.MOST,
) -> Axes:
    """An estimated class over the true one: which edges and targets are right, false or missed.

    Each is anything that `graph` takes. `around` and `most` are as there, but the errors are
    the first to be shown.
    """
    (estimate, our_loops), (truth, true_loops) = (
        without_loops(getattr(side, "result", side)) for side in (estimate, truth)
    )
    sides = _class_of(estimate), _class_of(truth)
    found, true = _aligned(*sides)
    ours, theirs = _edges_of(found, our_loops), _edges_of(true, true_loops)
    right = Line("right", style.INK)
    turned = Line("direction differs", style.ORANGE, "-.")
    edges = []
    for (i, j), directed in theirs.items():
        ways = [(i, j)] if (j, i) in theirs else [(i, j), (j, i)]
        pair = next((pair for pair in ways if pair in ours), None)
        if pair is None:
            edges.append(((i, j), Edge(i, j, Line("missed", style.BLUE, ":"), directed)))
        else:
            says_directed = ours.pop(pair)
            agrees = says_directed == directed and (pair == (i, j) or not directed)
            edges.append(((i, j), Edge(*pair, right if agrees else turned, says_directed)))
    false = Line("false", style.VERMILION, "--")
    edges += [(pair, Edge(*pair, false, directed)) for pair, directed in ours.items()]
    kinds = {
        (True, True): Box("target, found", _TINT, style.INK, 1.7),
        (True, False): Box("false target", _TINT, style.VERMILION, 1.7, "--"),
        (False, True): Box("missed target", "white", style.BLUE, 1.7, ":"),
        (False, False): Box(),
    }
    boxes = [kinds[name in sides[0].targets, name in sides[1].targets] for name in true.variables]
    if not (hasattr(estimate, "targets") and hasattr(truth, "targets")):
        boxes = [Box()] * len(boxes)  # a bare DAG says nothing about targets
    hidden, urgency = np.zeros((len(boxes), 0), dtype=bool), np.zeros((len(boxes),) * 2)
    for pair, edge in edges:
        urgency[pair] = 1 if edge.line == right else 2
    return _draw_part(ax, true.variables, boxes, edges, hidden, urgency, around, most)


def _draw_part(
    ax: Axes | None,
    names: Sequence[Hashable],
    boxes: Sequence[Box],
    edges: Edges,
    hidden: np.ndarray,
    strengths: np.ndarray,
    around: Any,
    most: int | None,
) -> Axes:
    """Every edge between two variables that are shown is shown too."""
    kept = np.flatnonzero(strongest_part(around, names, strengths, style.limit(most))).tolist()
    at = {old: new for new, old in enumerate(kept)}
    part = [
        ((at[i], at[j]), edge._replace(tail=at[edge.tail], head=at[edge.head]))
        for (i, j), edge in edges
        if i in at and j in at
    ]
    note = f"{len(kept):,} of {len(names):,} variables, {len(part):,} of {len(edges):,} edges"
    bold = [] if around is None else [at[k] for k in centres(around, names)]
    shown = [names[k] for k in kept], [boxes[k] for k in kept]
    return draw(ax, *shown, part, hidden[kept], note * (len(kept) < len(names)), bold)


def _strengths(members: EquivalenceClass, fit: Any) -> np.ndarray:
    """A fit's standardised weights, a simulation's weights, or else the degrees of the two ends."""
    dag = members._adjacency
    if hasattr(fit, "weights"):
        weights = (
            fit._parameters.lasting.weights if isinstance(fit, Fit) else fit.weights.to_numpy()
        )
        return (dag | (weights != 0)) * (1 + np.abs(weights))
    degrees = dag.sum(axis=0) + dag.sum(axis=1)
    return dag * np.add.outer(degrees, degrees)


def _class_of(value: Any) -> EquivalenceClass:
    if isinstance(value, Fit):
        return EquivalenceClass(value.dag, value.targets)
    value = getattr(value, "equivalence_class", value)
    if isinstance(value, EquivalenceClass):
        return value
    alone = EquivalenceClass(value)
    backwards = [(effect, cause) for cause, effect in alone.dag.edges]
    return EquivalenceClass(alone.dag, forbidden_edges=backwards)


def _edges_of(
    members: EquivalenceClass, looped: dict[tuple[Hashable, Hashable], bool]
) -> dict[tuple[int, int], bool]:
    """Each with whether it is directed. Those that close a loop come last."""
    at = {name: k for k, name in enumerate(members.variables)}
    directed = members.directed
    edges = {edge: edge in directed for edge in members.dag.edges} | looped
    return {(at[a], at[b]): is_directed for (a, b), is_directed in edges.items()}
