"""DoWhy takes DAGs, so a loop is written as its equilibrium.

There, each of its variables depends on every cause of the loop and on the noise of all its members
(Spirtes, UAI 1995). That graph is valid for any treatment outside the loop. For one inside, the
others are written as their equilibrium while the treatment is held.
"""

from __future__ import annotations

import warnings
from collections.abc import Hashable

import networkx as nx

import utlvce_pm as ut
from utlvce_dowhy._names import listing, spelt_as


def add_loops_and_pairs(
    graph: nx.DiGraph, result: ut.Result, treatment: Hashable | None, hidden: bool
) -> None:
    """`graph` has the edges of `result.graph`, and every other cause of its variables."""
    variables = result.fit.data.variables
    if not hidden:
        graph.remove_edges_from(result.graph.edges - result.dag.edges)
        if result.loops or result.confounded_pairs:
            _warn(
                "With hidden=False the graph leaves out the loops and confounded pairs that were "
                "found, so what DoWhy estimates near them is biased. Use hidden=True."
            )
        return
    for a, b in result.confounded_pairs:
        _add_hidden(graph, f"hidden {a} and {b}", [a, b])
    held = None if treatment is None else spelt_as(treatment, variables, "treatment")
    for count, loop in enumerate(result.loops, start=1):
        members = [name for name in variables if name in loop]
        causes = [name for name in graph if name not in loop and loop & graph.succ[name].keys()]
        inside = list(graph.subgraph(members).edges)
        graph.remove_edges_from(
            edge for edge in inside if edge[1] == held or edge not in result.dag.edges
        )
        causes += [held] * (held in loop)
        edges = [(a, b) for a in causes for b in members if a != b and not graph.has_edge(a, b)]
        graph.add_edges_from(edges, direction_known=True)
        _add_hidden(graph, f"hidden loop {count}", members)
    if result.loops and treatment is None:
        looped = [name for name in variables if any(name in loop for loop in result.loops)]
        _warn(
            f"There is feedback among {listing(looped)}, and DoWhy takes only DAGs. Its own "
            "estimators are valid on this graph unless the treatment is one of these variables. "
            "For those, use the estimator utlvce.latent_scm, or make the graph for that treatment, "
            "with causal_model or to_graph(result, treatment)."
        )


def _add_hidden(graph: nx.DiGraph, name: str, children: list[Hashable]) -> None:
    while name in graph:
        name += "'"
    graph.add_node(name, observed="no", target=False)
    graph.add_edges_from(((name, child) for child in children), direction_known=True)


def _warn(message: str) -> None:
    warnings.warn(message, ut.ModelWarning, stacklevel=4)
