"""An answer as the networkx DAG that DoWhy takes, and the way back to the answer."""

from __future__ import annotations

import warnings
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import networkx as nx

import utlvce_pm as ut
from utlvce_pm._graphs.coerce import as_named_dag, to_digraph

KEY = "utlvce"


@dataclass(frozen=True, repr=False)
class Source:
    """What a graph was made from. It travels on the graph, which is all that DoWhy keeps."""

    answer: Any
    environment: Hashable | None

    def __deepcopy__(self, memo: Any) -> Source:
        return self  # immutable, and refuters copy it for each simulation

    def __repr__(self) -> str:
        return f"UT-LVCE {type(self.answer).__name__}"


def to_graph(
    result: Any,
    treatment: Hashable | None = None,
    outcome: Hashable | None = None,
    *,
    hidden: bool = True,
) -> nx.DiGraph:
    """One member of the class as a DAG, for `CausalModel`, the functional API or `dowhy.gcm`.

    Nodes carry `observed` and `target`, and edges `weight` and `direction_known`.
    From a posterior they also carry `target_probability`, and `probability` and
    `adjacency_probability`.

    Parameters
    ----------
    result
        A `Result`, `Posterior`, `Fit` or `EquivalenceClass`.
    treatment, outcome
        If given, warn when other members of the class would change this effect.
    hidden
        Add each hidden cause as an unobserved parent of the variables whose loading differs from
        zero at the 5% level. Without them, DoWhy takes every confounder to be observed.
    """
    best = best_result(result)
    if best is not None:
        graph = best.dag
        for edge in best.edges.rename(columns={"directed": "direction_known"}).to_dict("records"):
            graph.edges[edge.pop("cause"), edge.pop("effect")].update(edge)
        _mark_nodes(graph, best.targets)
        if treatment is not None and outcome is not None:
            warn_if_open(best, treatment, outcome)
    elif isinstance(result, ut.EquivalenceClass):
        graph, directed = result.dag, result.directed
        nx.set_edge_attributes(
            graph, {edge: edge in directed for edge in graph.edges}, "direction_known"
        )
        _mark_nodes(graph, result.targets)
        if treatment is not None and len(result.parent_sets(treatment)) > 1:
            _warn(f"The parents of {treatment!r} differ over the class, and so may its effects.")
    else:
        graph = to_digraph(*as_named_dag(result))
    if isinstance(result, ut.Posterior):
        _add_probabilities(graph, result)
    if hidden and best is not None:
        _add_hidden_causes(graph, best.fit)
    return graph


def result_of(model: Any) -> Any:
    """The full answer behind a model from `causal_model`, or after `learn_graph`."""
    return source_of(model).answer


def source_of(model: Any) -> Source:
    while not isinstance(model, nx.DiGraph | None):  # a model holds a CausalGraph, and that a DAG
        model = getattr(model, "_graph", None)
    if model is None or KEY not in model.graph:
        raise ut.InputError(
            "This model carries no UT-LVCE result; a graph from to_graph is plain. Make it with "
            "causal_model, which also takes result=, or with model.learn_graph('utlvce', ...)."
        )
    return model.graph[KEY]


def best_result(answer: Any) -> ut.Result | None:
    """The fitted model in an answer, if it has one."""
    if isinstance(answer, ut.Posterior):
        return answer.result
    if isinstance(answer, ut.Fit):
        return ut.Result._of_fit(answer)
    return answer if isinstance(answer, ut.Result) else None


def warn_if_open(result: ut.Result, treatment: Hashable, outcome: Hashable) -> None:
    effect = result.effect(treatment, outcome)
    if effect.lower < effect.upper:
        _warn(
            f"Over the equivalence class, the effect of {treatment!r} on {outcome!r} ranges from "
            f"{effect.lower:.3g} to {effect.upper:.3g}; in this member it is {effect.value:.3g}."
        )


def _warn(finding: str) -> None:
    message = (
        f"{finding} DoWhy gets one of several DAGs that fit equally well. Report the range, or "
        "settle the open directions with required_edges, forbidden_edges or tiers."
    )
    warnings.warn(message, ut.ModelWarning, stacklevel=5)


def _mark_nodes(graph: nx.DiGraph, targets: frozenset[Hashable]) -> None:
    for name, attributes in graph.nodes.items():
        attributes.update(observed="yes", target=name in targets)


def _add_probabilities(graph: nx.DiGraph, posterior: ut.Posterior) -> None:
    nx.set_node_attributes(graph, posterior.target_probability.to_dict(), "target_probability")
    shares, either = posterior.edge_probability, posterior.adjacency_probability
    for (cause, effect), attributes in graph.edges.items():
        attributes["probability"] = float(shares.at[cause, effect])
        attributes["adjacency_probability"] = float(either.at[cause, effect])


def _add_hidden_causes(graph: nx.DiGraph, fit: ut.Fit) -> None:
    variables, loadings = fit.data.variables, fit.loadings
    for latent, acts in zip(loadings.columns, fit._acted_on.T, strict=True):
        name = f"hidden {latent}"
        while name in graph:
            name += "'"
        graph.add_node(name, observed="no", target=False)
        for variable, loading, linked in zip(variables, loadings[latent], acts, strict=True):
            if linked:
                graph.add_edge(name, variable, direction_known=True, weight=float(loading))
