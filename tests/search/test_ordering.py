"""The search over orders, against every order and parent set of five variables."""

from functools import cache
from itertools import combinations, permutations

import networkx as nx
import numpy as np
import pytest

import utlvce_pm as ut
from problems import ENV
from utlvce_pm._fit.imputation import impute
from utlvce_pm._fit.rules import TOGETHER, rules_of
from utlvce_pm._graphs.knowledge import Knowledge
from utlvce_pm._model.latents import LatentForm
from utlvce_pm._model.layout import Layout
from utlvce_pm._model.moments import Moments
from utlvce_pm._model.parameters import Parameters, Structure
from utlvce_pm._search.ordering import best_dag

P, M, EDGE = 5, 3, 14.0


def data_of(seed):
    dag = ut.simulate.erdos_renyi(P, 0.55, seed=seed)
    truth = ut.simulate.problem(
        dag, n_latents=0, targets=["x1", "x3"], n_environments=M, rows=400, signed=True, seed=seed
    )
    return ut.Environments(truth.data, ENV)


def local_scores(data, target_cost):
    """Penalised deviance of one variable, with a variance for each environment if that pays."""

    @cache
    def score(j, parents):
        at, sizes, options = list(parents), data.sizes, []
        for is_target in (False, True):
            variances = np.ones(M)
            for _ in range(30 if is_target else 1):
                pooled = np.tensordot(sizes / variances, data.covariances, 1)
                unmix = np.eye(P)[j]
                unmix[at] = -np.linalg.solve(pooled[np.ix_(at, at)], pooled[at, j])
                variances = data.covariances @ unmix @ unmix
            variances = variances if is_target else np.full(M, sizes @ variances / sizes.sum())
            options.append(sizes @ np.log(variances) + (target_cost if is_target else 0))
        return min(options) + EDGE * len(parents)

    return score


def brute_force(score, knowledge):
    def best(j, earlier):
        required = set(np.flatnonzero(knowledge.required[:, j]))
        allowed = [i for i in sorted(earlier) if not knowledge.forbidden[i, j]]
        sizes = range(min(int(knowledge.max_in_degree), P) + 1)
        families = (family for k in sizes for family in combinations(allowed, k))
        return min((score(j, f) for f in families if required <= set(f)), default=np.inf)

    return min(
        sum(best(j, order[:k]) for k, j in enumerate(order)) for order in permutations(range(P))
    )


def searched(data, knowledge, target_cost, seed, temperatures):
    moments, start = Moments.of(data), np.array(knowledge.required)
    structure = Structure.of_targets(start, np.zeros(P, dtype=bool), M, 0)
    empty = Parameters.plain(
        np.zeros((P, P)), np.zeros((P, 0)), np.ones((M, P)), np.zeros((M, 0, 0))
    )
    products = impute(Layout(moments, LatentForm.of("full", data.names), structure), empty)
    costs = np.zeros((0, 0, 0)), np.full(P, target_cost), np.zeros(P, dtype=bool)
    rules, rng = rules_of(moments, structure, empty, TOGETHER, costs), np.random.default_rng(seed)
    return best_dag(
        products, rules, moments, start, knowledge, np.full((P, P), EDGE), rng, temperatures
    )


@pytest.mark.parametrize("target_cost", [np.inf, 14.0], ids=["no targets", "targets"])
@pytest.mark.parametrize(
    "stated",
    [
        {},
        {"max_in_degree": 1},
        {"required_edges": [("x4", "x0")], "forbidden_edges": [("x1", "x2")]},
    ],
    ids=["free", "one parent", "required and forbidden"],
)
def test_the_search_finds_the_best_of_all_graphs(stated, target_cost):
    gaps = []
    for seed in range(10):
        data = data_of(seed)
        knowledge, score = (
            Knowledge.build(data.variables, **stated),
            local_scores(data, target_cost),
        )
        best = brute_force(score, knowledge)
        gaps.append([])
        for start in range(4):
            dag = searched(data, knowledge, target_cost, start, (EDGE, EDGE / 2) * (start % 2))
            assert nx.is_directed_acyclic_graph(nx.DiGraph(dag))
            assert not knowledge.violation(dag, data.variables)
            gaps[-1].append(
                sum(score(j, tuple(np.flatnonzero(dag[:, j]))) for j in range(P)) - best
            )
    # It is a local search, so a single start may miss. Its score has a slight prior on variances.
    assert np.min(gaps) > -1e-6
    assert np.min(gaps, axis=1).max() < 0.5
    assert np.mean(np.array(gaps) < 0.5) >= 0.7
