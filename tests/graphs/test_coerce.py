from types import SimpleNamespace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from graphs.brute_force import edge_set
from utlvce_pm import EquivalenceClass, InputError, ModelWarning
from utlvce_pm._errors import warn
from utlvce_pm._graphs.coerce import as_adjacency, as_candidates, as_mask

ABC = ("a", "b", "c")
PAIRS = [("a", "b"), ("b", "c")]
CHAIN = np.eye(3, k=1)


def candidates(graphs, variables=ABC, most=10, seed=0):
    found, doubts = as_candidates(graphs, variables, most=most, rng=np.random.default_rng(seed))
    warn(doubts)
    return {label: edge_set(dag) for label, dag in found.items()}


def learnt_graph(marks, names):
    nodes = [SimpleNamespace(get_name=lambda name=name: name) for name in names]
    return SimpleNamespace(graph=np.array(marks), get_nodes=lambda: nodes)


@pytest.mark.parametrize(
    "graph",
    [
        PAIRS,
        set(PAIRS),
        np.array(PAIRS),
        nx.DiGraph(PAIRS[::-1]),
        nx.DiGraph(PAIRS).edges,
        -CHAIN,
        (0.3 * CHAIN).tolist(),
        sparse.csr_array(CHAIN),
        pd.DataFrame(CHAIN),
        pd.DataFrame(CHAIN, columns=ABC),
        pd.DataFrame(CHAIN, ABC, ABC).loc[list("cab"), list("bac")],
        pd.DataFrame(PAIRS, columns=["cause", "effect"]),
        CHAIN.T - CHAIN,
        learnt_graph(CHAIN.T - CHAIN, ["X1", "X2", "X3"]),
        learnt_graph(CHAIN - CHAIN.T, "cba"),
        EquivalenceClass(PAIRS, "b"),
    ],
)
def test_every_form_has_causes_in_rows(graph):
    assert edge_set(as_adjacency(graph, ABC)) == {(0, 1), (1, 2)}
    assert candidates(graph) == {0: {(0, 1), (1, 2)}}
    assert candidates([graph, []]) == {0: {(0, 1), (1, 2)}, 1: set()}


def test_two_by_two_lists():
    assert edge_set(as_adjacency([[0, 1], [0, 0]], "ab")) == {(0, 1)}
    assert edge_set(as_adjacency([[0, 1], [1, 2]], range(3))) == {(0, 1), (1, 2)}
    assert edge_set(as_adjacency([[0, 1], [2, 0]], range(3))) == {(0, 1), (2, 0)}
    assert EquivalenceClass([[0, 1], [2, 0]]).variables == (0, 1, 2)


def test_names():
    assert edge_set(as_adjacency([("3", "4")], (4, 3))) == {(1, 0)}
    assert as_mask("ab", ("a", "b", "ab"), "targets").tolist() == [False, False, True]
    assert as_mask(("a", 1), [("a", 1), "a", 1], "targets").tolist() == [True, False, False]
    assert as_mask(["1"], (1, "1"), "targets").tolist() == [False, True]
    with pytest.raises(InputError, match="Unknown name True in targets"):
        as_mask(np.array([True, False]), (0, 1), "targets")


@pytest.mark.parametrize(
    "graph",
    [
        nx.Graph(PAIRS),
        CHAIN + CHAIN.T,
        -CHAIN - CHAIN.T,
        EquivalenceClass(PAIRS[::-1]),
        nx.DiGraph([(*pair, {"directed": False}) for pair in PAIRS]),
    ],
)
def test_undirected_edges(graph):
    assert np.array_equal(as_adjacency(graph, ABC, allow_undirected=True), CHAIN + CHAIN.T)
    with pytest.raises(InputError, match="undirected edge or a cycle: 'a' -> 'b' -> 'a'"):
        as_adjacency(graph, ABC)
    found = candidates({"pc": graph})
    assert list(found) == ["pc 1", "pc 2", "pc 3"]
    assert set(found.values()) == {edge_set(m) for m in (CHAIN, CHAIN.T, [[0] * 3, [1, 0, 1]])}


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        ([*PAIRS, ("c", "a")], "cycle: 'a' -> 'b' -> 'c' -> 'a'"),
        ([("b", "b")], "cycle: 'b' -> 'b'"),
        ([("a", "bb")], "Unknown name 'bb'.*Did you mean 'b'"),
        (("a", "b"), r"Expected a \(cause, effect\) pair"),
        (np.zeros((4, 4)), r"shape \(4, 4\), but there are 3"),
        (np.zeros((3, 2)), "must be square"),
        (CHAIN * np.nan, "missing or infinite"),
        (pd.DataFrame(CHAIN, ABC, list("abd")), "differ in 'c', 'd'"),
        (2 * CHAIN + CHAIN.T, "circle mark"),
        (learnt_graph(CHAIN + CHAIN.T, ABC), "bidirected"),
        ("graph.csv", "read_graph"),
        (None, "from a NoneType"),
    ],
)
def test_bad_graphs_are_explained(graph, message):
    with pytest.raises(InputError, match=message):
        as_adjacency(graph, ABC, allow_undirected=True)


def test_collections_of_candidates():
    both = {0: edge_set(CHAIN), 1: edge_set(CHAIN.T)}
    assert candidates(np.stack([CHAIN, CHAIN.T])) == candidates(iter([PAIRS, CHAIN.T])) == both
    assert list(candidates(EquivalenceClass(PAIRS))) == [0, 1, 2]
    with pytest.raises(InputError, match="no candidates"):
        candidates([])
    with pytest.raises(InputError, match="Candidate 'square' .* stands for no DAG"):
        candidates({"square": nx.cycle_graph(4)}, range(4))


def test_a_huge_class_is_sampled():
    with pytest.warns(ModelWarning, match="only 7 of them"):
        one, same, other = (
            candidates(nx.complete_graph(25), range(25), most=7, seed=seed) for seed in (0, 0, 1)
        )
    assert one == same != other
    assert len(set(one.values())) == 7
    assert all(nx.is_directed_acyclic_graph(nx.DiGraph(list(e))) for e in one.values())
