"""Graphs to simulate from."""

from __future__ import annotations

import networkx as nx
import numpy as np

from utlvce_pm._errors import InputError
from utlvce_pm._graphs.arguments import Seed, generator, whole_number
from utlvce_pm._graphs.coerce import to_digraph
from utlvce_pm._simulation.options import is_size


def erdos_renyi(
    n_variables: int = 20, edge_probability: float = 0.11, *, seed: Seed = 0
) -> nx.DiGraph:
    """A random DAG on "x0", "x1", ...: pairs are joined independently, along a random order."""
    names = _names(n_variables)
    if not (is_size(edge_probability) and edge_probability <= 1):
        raise InputError(f"edge_probability must be from 0 to 1, not {edge_probability!r}.")
    rng = generator(seed)
    rank = rng.permutation(n_variables)
    joined = rng.random((n_variables, n_variables)) < edge_probability
    return to_digraph(joined & np.less.outer(rank, rank), names)


def scale_free(n_variables: int = 20, degree: float = 3.0, *, seed: Seed = 0) -> nx.DiGraph:
    """A random connected DAG on "x0", "x1" and so on, in which a few hubs cause most others.

    Variables join in a random order, and prefer causes that already have many effects. `degree`,
    at least 2, is about the mean number of neighbours.
    """
    names = _names(n_variables)
    if not (is_size(degree) and degree >= 2):
        raise InputError(f"degree must be at least 2, which gives a tree, not {degree!r}.")
    rng = generator(seed)
    order = rng.permutation(n_variables)
    adjacency, effects = np.zeros((n_variables, n_variables), dtype=bool), np.zeros(n_variables)
    for k in range(1, n_variables):
        pull = (1 + effects[:k]) ** 1.5  # faster than linear, so that small graphs have hubs too
        count = min(k, 1 + rng.poisson(degree / 2 - 1))
        causes = rng.choice(k, count, replace=False, p=pull / pull.sum())
        adjacency[order[causes], order[k]] = True
        effects[causes] += 1
    return to_digraph(adjacency, names)


def chain(n_variables: int) -> nx.DiGraph:
    """The DAG "x0" -> "x1" -> ..."""
    return nx.path_graph(_names(n_variables), create_using=nx.DiGraph)


def _names(n_variables: int) -> list[str]:
    return [f"x{k}" for k in range(whole_number(n_variables, "n_variables", least=1))]
