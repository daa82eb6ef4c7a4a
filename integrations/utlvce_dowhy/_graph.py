"""An answer as the networkx DAG that DoWhy takes, and the way back to the answer."""

from __future__ import annotations

import warnings
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np

import utlvce_pm as ut
from utlvce_dowhy._environment import environment_confounds, moved_by_environment
from utlvce_dowhy._loops import add_loops_and_pairs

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


class FittedClass(ut.EquivalenceClass):
    """An equivalence class that remembers its fit, and so its hidden causes and its weights."""

    def __init__(self, result: ut.Result) -> None:
        vars(self).update(vars(result.equivalence_class))
        self.result = result


def to_graph(
    result: Any,
    treatment: Hashable | None = None,
    outcome: Hashable | None = None,
    *,
    hidden: bool = True,
    environment: Hashable | None = None,
) -> nx.DiGraph:
    """One member of the class as a DAG, for `CausalModel`, the functional API or `dowhy.gcm`.

    Nodes carry `observed` and `target`, and edges `weight` and `direction_known`.
    From a posterior they also carry `target_probability`, and `probability` and
    `adjacency_probability`. A covariate of the fit is an observed cause of every variable.
    A confounded pair gets an unobserved parent. So does a loop, whose causes then act on all of it.

    Parameters
    ----------
    result
        A `Result`, `Posterior`, `Stability`, `Fit` or `EquivalenceClass`.
    treatment, outcome
        If given, warn when other members of the class would change this effect. A treatment that
        lies in a loop needs a graph of its own.
    hidden
        Add each hidden cause as an unobserved parent of the variables whose loading differs from
        zero at the 5% level. Without them, DoWhy takes every confounder to be observed.
    environment
        The column that names the environments. It becomes an observed cause of whatever it moves.
        Its labels must be text in the DataFrame that DoWhy gets, or they are read as a quantity.
    """
    best = best_result(result)
    if best is not None:
        graph = best.graph
        for edge in best.edges.rename(columns={"directed": "direction_known"}).to_dict("records"):
            graph.edges[edge.pop("cause"), edge.pop("effect")].update(edge)
        _mark_nodes(graph, best.targets)
    elif isinstance(result, ut.EquivalenceClass):
        graph, directed = result.dag, result.directed
        nx.set_edge_attributes(
            graph, {edge: edge in directed for edge in graph.edges}, "direction_known"
        )
        _mark_nodes(graph, result.targets)
    else:
        graph = ut.EquivalenceClass(result).dag
    warn_if_open(result, treatment, outcome)
    if isinstance(result, ut.Posterior):
        _add_probabilities(graph, result)
    if hidden and best is not None:
        _add_hidden_causes(graph, best.fit, environment)
    if environment is not None:
        _add_environment(graph, best, environment, hidden)
    elif best is not None and environment_confounds(best):
        message = (
            "The environments move the means of several variables, which confounds every estimate "
            "from the pooled rows. Pass environment=, the name of their column, to add it to the "
            "graph, and give DoWhy its labels as text."
        )
        warnings.warn(message, ut.ModelWarning, stacklevel=2)
    if best is not None:
        _add_covariates(graph, best.fit.data)
        add_loops_and_pairs(graph, best, treatment, hidden)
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
    if isinstance(answer, ut.Posterior | ut.Stability | FittedClass):
        return answer.result
    if isinstance(answer, ut.Fit):
        return ut.Result.from_fit(answer)
    return answer if isinstance(answer, ut.Result) else None


def warn_if_open(answer: Any, treatment: Hashable | None, outcome: Hashable | None) -> None:
    result = best_result(answer)
    if result is not None and treatment is not None and outcome is not None:
        effect = result.effect(treatment, outcome)
        if effect.lower < effect.upper:
            _warn(
                f"Over the equivalence class, the effect of {treatment!r} on {outcome!r} ranges "
                f"from {effect.lower:.3g} to {effect.upper:.3g}; in this member it is "
                f"{effect.value:.3g}."
            )
    elif (
        isinstance(answer, ut.EquivalenceClass)
        and treatment is not None
        and len(answer.parent_sets(treatment)) > 1
    ):
        _warn(f"The parents of {treatment!r} differ over the class, and so may its effects.")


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


def _add_hidden_causes(graph: nx.DiGraph, fit: ut.Fit, environment: Hashable | None) -> None:
    variables, loadings = fit.data.variables, fit.loadings
    for latent, acts in zip(loadings.columns, _acted_on(fit).T, strict=True):
        name = f"hidden {latent}"
        while name in graph or name == environment:
            name += "'"
        graph.add_node(name, observed="no", target=False)
        for variable, loading, linked in zip(variables, loadings[latent], acts, strict=True):
            if linked:
                graph.add_edge(name, variable, direction_known=True, weight=float(loading))


def _add_environment(
    graph: nx.DiGraph, result: ut.Result | None, name: Hashable, hidden: bool
) -> None:
    """Without a fit nothing says what the environment leaves alone, so it acts on everything."""
    if str(name) in map(str, graph):
        raise ut.InputError(f"{name!r} is a variable. As environment=, name the column of labels.")
    moved = set(graph)
    if result is not None and len(result.fit.data) > 1:
        variables = result.fit.data.variables
        moved = moved.difference(variables) | moved_by_environment(result)
        if not hidden:  # it reaches these by way of the hidden causes
            moved |= {variables[j] for j in np.flatnonzero(_acted_on(result.fit).any(axis=1))}
    children = [node for node in graph if node in moved]
    graph.add_node(name, observed="yes", target=False)
    graph.add_edges_from(((name, child) for child in children), direction_known=True)


def _add_covariates(graph: nx.DiGraph, data: ut.Environments) -> None:
    """Every variable was adjusted for each, so each is an observed cause of all."""
    for name in data.covariates:
        graph.add_node(name, observed="yes", target=False)
        graph.add_edges_from(((name, child) for child in data.variables), direction_known=True)


def _acted_on(fit: ut.Fit) -> np.ndarray:
    """(variable, latent): the loadings that differ from zero at the two-sided 5% level."""
    return (fit.loadings.abs() > 1.96 * fit.loading_errors).to_numpy()
