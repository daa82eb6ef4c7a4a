"""Equivalence classes straight from their definition, to check the package against."""

import itertools

import numpy as np


def random_dag(rng, p):
    """Half of these have no v-structure, which makes for large classes."""
    dag = np.triu(rng.random((p, p)) < rng.uniform(0.2, 0.9), 1)
    if rng.random() < 0.5:
        for node in reversed(range(p)):
            dag |= np.triu(np.outer(dag[:, node], dag[:, node]), 1)
    order = rng.permutation(p)
    return dag[np.ix_(order, order)]


def random_case(seed, p=None):
    """A DAG, its targets and the edges that are forbidden."""
    rng = np.random.default_rng(seed)
    p = p or int(rng.integers(2, 7))
    dag = random_dag(rng, p)
    targets = np.flatnonzero(rng.random(p) < rng.choice([0, 0, 0.2])).tolist()
    forbidden = (rng.random((p, p)) < rng.choice([0, 0.15, 0.3])) & ~dag
    return dag, targets, forbidden


def edge_set(matrix):
    return frozenset(map(tuple, np.argwhere(matrix).tolist()))


def v_structures(edges):
    return {
        (a, c, b)
        for (a, c), (b, d) in itertools.permutations(edges, 2)
        if c == d and (a, b) not in edges and (b, a) not in edges
    }


def acyclic_orientations(matrix):
    skeleton = edge_set(matrix | matrix.T)
    return {
        frozenset((a, b) for a, b in skeleton if rank[a] < rank[b])
        for rank in itertools.permutations(range(len(matrix)))
    }


def members(dag, targets=(), forbidden=None):
    """Every member, as a frozenset of edges."""
    own = edge_set(dag)
    colliders = v_structures(own)
    barred = set() if forbidden is None else edge_set(forbidden)
    return {
        edges
        for edges in acyclic_orientations(dag)
        if not edges & barred
        and all(parents(edges, t) == parents(own, t) for t in targets)
        and v_structures(edges) == colliders
    }


def parents(edges, node):
    return frozenset(a for a, b in edges if b == node)
