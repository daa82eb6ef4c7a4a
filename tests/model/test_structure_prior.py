"""The prior on structures, against counting and against what it is meant to learn."""

import itertools
from dataclasses import replace
from math import comb

import numpy as np
import pytest
from scipy.special import beta

from model.hits import designs, probability_of_hits
from utlvce_pm._model.hit_prior import log_prior_given_share, log_prior_of_hits
from utlvce_pm._model.parameters import Structure
from utlvce_pm._model.structure_prior import StructurePrior


def every_pattern(m, p):
    return np.reshape(list(itertools.product([0, 1], repeat=m * p)), (-1, m, p))


def log_prior(hits, groups=None):
    groups = np.arange(len(hits)) if groups is None else np.array(groups)
    return log_prior_of_hits(np.array(hits.T, np.int64, order="C"), groups)


def odds_of(states, names=None):
    m, p = states.shape
    return StructurePrior.of(None, p, names or range(m), True).hit_odds(states)


def test_it_is_the_mixture_of_four_designs_and_never_exceeds_a_probability():
    patterns = every_pattern(3, 3)
    found = np.exp([log_prior(hits) for hits in patterns])
    assert found == pytest.approx([probability_of_hits(hits) for hits in patterns])
    totals = np.sum([designs(hits) for hits in patterns], axis=0)
    assert totals[3] == pytest.approx(1)
    assert 0.5 < totals[0] <= 1
    assert (totals <= 1 + 1e-9).all()


def test_conditions_with_one_first_label_may_count_as_one():
    hits = np.array([[1, 0, 0], [1, 1, 0], [1, 0, 0], [0, 0, 1]])
    merged = probability_of_hits(np.array([[1, 1, 0], [0, 0, 1]])) / (
        3 * comb(3, 3) * 3 * comb(3, 1)
    )
    expected = (merged + probability_of_hits(hits)) / 2
    assert np.exp(log_prior(hits, [0, 0, 0, 1])) == pytest.approx(expected)


def test_a_stated_share_of_targets_is_each_variables_probability():
    patterns = every_pattern(3, 2)
    found = np.exp([log_prior_given_share(hits.T.copy(), 0.3, 3) for hits in patterns])
    assert found.sum() == pytest.approx(1)
    assert found @ patterns.any(axis=1) == pytest.approx([0.3, 0.3])


@pytest.mark.parametrize("seed", range(5))
def test_the_odds_of_a_pair_are_the_change_in_the_prior(seed):
    hits, groups = np.random.default_rng(seed).random((6, 5)) < 0.3, [0, 0, 0, 1, 1, 2]
    odds = odds_of(hits, [(group, k) for k, group in enumerate(groups)])
    for pair in np.ndindex(hits.shape):
        on, off = hits.copy(), hits.copy()
        on[pair], off[pair] = True, False
        assert odds[pair] == pytest.approx(log_prior(on, groups) - log_prior(off, groups))


def test_a_screen_expects_one_new_gene_in_each_condition():
    screen = np.eye(30, dtype=int)
    screen[0] = 0
    odds = odds_of(screen)
    assert odds[0, 0] > 0 > odds[0, 1] > odds[1, 2]


def test_placebos_and_the_papers_targets_are_learnt_too():
    assert odds_of(np.zeros((8, 20), int)).max() < -4
    targets = np.zeros((6, 20), int)
    targets[1:, :10] = 1
    odds = odds_of(targets)
    assert odds[1, 0] > 0 > odds[1, 15]


def test_a_dose_is_expected_to_share_the_targets_of_its_drug():
    names = [(drug, dose) for drug in range(4) for dose in range(6)]
    hits = np.eye(20, dtype=int)[[drug for drug, _ in names]]
    hits[0] = 0
    odds = odds_of(hits, names)
    assert odds[0, 0] > 0
    assert odds[0, 1] < -4


def slow_structure(graph):
    return Structure(graph, np.eye(2, len(graph), dtype=np.int8), 0, slow=True)


def test_each_shape_of_hubs_is_a_distribution_over_graphs():
    prior, pairs = StructurePrior.of(None, 3, range(2), True), ~np.eye(3, dtype=bool)
    graphs = [graph for graph in every_pattern(3, 3) if not graph[~pairs].any()]
    totals = sum(np.exp(prior._of_hubs(graph.sum(axis=1))) for graph in graphs)
    assert totals == pytest.approx(beta(2, 1))  # the constant that `_of_learnt_edges` has


def test_slow_edges_learn_whether_a_few_regulators_have_most_edges():
    prior, star = StructurePrior.of(None, 40, range(2), True), np.zeros((40, 40), bool)
    star[0, 1:30] = True
    chain = np.eye(40, k=1, dtype=bool)
    odds = prior.edge_odds(slow_structure(star))
    assert odds[0, 35] > 0 > -5 > odds[1, 35]
    assert np.ptp(prior.edge_odds(slow_structure(chain))) == 0
    assert np.ptp(prior.edge_odds(replace(slow_structure(star), slow=False))) == 0
    more = slow_structure(star).flipping((0, 35))
    change = prior.log_density(more) - prior.log_density(slow_structure(star))
    assert change == pytest.approx(odds[0, 35], abs=0.05)


def test_the_prior_itself_rules_out_slow_edges_without_a_shift_and_too_small_a_trust():
    prior, slow = StructurePrior.of(None, 8, range(2), True), slow_structure(np.zeros((8, 8), bool))
    assert prior.log_density(slow) > -np.inf
    assert prior.log_density(slow.with_states(slice(None), 0)) == -np.inf
    assert min(prior.trusts) == 32
