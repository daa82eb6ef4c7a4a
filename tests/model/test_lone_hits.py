"""The sum over the places of faint shifts, against enumeration, and what it does to answers."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import utlvce_pm as ut
from model.hits import designs
from utlvce_pm._fit.lone_hits import Places
from utlvce_pm._model.parameters import Structure
from utlvce_pm._model.structure_prior import StructurePrior

pytestmark = pytest.mark.filterwarnings("ignore::utlvce_pm.UtlvceWarning")


def knockdowns(seed, sizes, p=20, rows=25):
    """Condition k lowers gene k by so many standard errors."""
    rng = np.random.default_rng(seed)
    tables = {"control": rng.normal(size=(40 * rows, p))}
    for k, size in enumerate(sizes):
        tables[k] = rng.normal(size=(rows, p)) - size / rows**0.5 * (np.arange(p) == k)
    return {name: pd.DataFrame(table) for name, table in tables.items()}


def places_of(odds, variables):
    odds[np.arange(len(odds)), variables] = 1
    return Places(np.arange(len(odds)), np.array(variables), odds)


@pytest.mark.parametrize("seed", range(20))
def test_the_exchanges_are_bounded_from_below_and_closely(seed):
    rng = np.random.default_rng(seed)
    variables = rng.integers(0, 7, 7)
    places = places_of(rng.random((7, 7)) ** rng.choice([0, 1, 4, 30]), variables)
    exact = np.log(
        sum(places.odds[range(7), way].prod() for way in set(itertools.permutations(variables)))
    )
    assert exact - 7 * np.log(2) <= places.log_sum_of_exchanges() <= exact + 0.05
    assert exact <= places.log_sum_anywhere()


def test_many_exchanges_come_near_their_number():
    places = places_of(np.ones((100, 100)), range(100))
    assert places.log_sum_of_exchanges() == pytest.approx(np.log(np.arange(1, 101)).sum(), abs=3)


def test_the_odds_are_ratios_of_normal_densities():
    data = knockdowns(0, [8, 2, 2], p=5)
    hits = {k: {k: "mean"} for k in range(3)}
    fit = ut.fit(data, [], n_latents=0, interventions=hits)
    model, moments = fit._estimate.parameters, fit._estimate.layout.moments
    chance = model.noise / moments.measured + model.drifts
    changes, scales = moments.means - model.intercepts, moments.shift_scales[:, None]
    wide = chance + np.exp(model.mean_terms[2]) * scales**2
    ratios = norm.pdf(changes, model.mean_terms[3] * scales, wide**0.5)
    ratios = (ratios / norm.pdf(changes, 0, chance**0.5))[1:]
    expected = np.minimum(ratios / ratios.diagonal()[:, None], 1)
    assert Places.of(fit._estimate).odds == pytest.approx(expected, rel=1e-6)


def test_the_chances_of_the_designs_are_their_shares_of_the_prior():
    hits = np.eye(4, 5, -1, dtype=np.int8)
    structure, each = Structure(np.zeros((5, 5), bool), hits, 0), np.array(designs(hits))
    alone = StructurePrior.of(None, 5, range(4), True).chances_of_designs(structure)
    assert alone == pytest.approx([each[0] / each.sum(), each[1:].sum() / each.sum(), 0])

    doses = [("none", 0), ("a", 1), ("a", 2), ("a", 3)]
    structure = structure.with_states(slice(1, None), np.eye(1, 5, dtype=np.int8))
    assert StructurePrior.of(None, 5, doses, True).chances_of_designs(structure)[2] > 0.5


@pytest.mark.parametrize("seed", range(3))
def test_a_screen_lists_its_faint_hits_and_says_that_they_are_guesses(seed):
    data = knockdowns(seed, np.linspace(0.5, 7, 20))
    found = ut.discover(data, baseline="control", n_latents=0)
    table = found.interventions
    assert list(table["environment"]) == list(range(20))
    by_largest = sum(data[k].mean().abs().idxmax() == k for k in range(20))
    assert (table["environment"] == table["variable"]).sum() >= by_largest
    assert any("so faint" in text for text in found.warnings)


@pytest.mark.parametrize("seed", range(3))
def test_a_screen_in_which_nothing_happens_lists_nothing(seed):
    found = ut.discover(knockdowns(seed, np.zeros(20)), baseline="control", n_latents=0)
    assert found.interventions.empty


def test_placebos_beside_clear_hits_stay_empty():
    found = ut.discover(knockdowns(0, [9] * 12 + [0] * 4), baseline="control", n_latents=0)
    assert list(found.interventions["environment"]) == list(range(12))
    assert not found.warnings
