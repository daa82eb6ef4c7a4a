"""What the score and Wald tests predict, against refits and dense conditioning."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from model.dense import (
    arbitrary,
    distributions,
    experiment,
    fit_of,
    log_density,
    usual_noise,
    with_structure,
)
from problems import ENV, small
from utlvce_pm import fit
from utlvce_pm._fit.optimise import Estimate, minimise
from utlvce_pm._fit.regularisers import prior_on_variances
from utlvce_pm._fit.screening import Departures, edge_changes
from utlvce_pm._graphs.interventions import MEAN, VARIANCE


def refit(layout, start):
    return minimise(layout, start, tolerance=1e-10, regulariser=prior_on_variances(layout))


def predicted_and_actual(estimate, edges):
    """On the scale of N x loss."""
    layout, dag = estimate.layout, estimate.structure.graph
    addable = np.zeros_like(dag)
    addable[*np.transpose(edges)] = True
    ridge = prior_on_variances(layout)(estimate.vector).curvature + 1e-7
    changes = edge_changes(estimate, estimate.curvature(ridge), addable & ~dag, len(edges))
    actual = [
        refit(
            with_structure(layout, graph=layout.structure.flipping(edge).graph), estimate.parameters
        )
        for edge in edges
    ]
    n = layout.moments.total
    return n * changes[*np.transpose(edges)], n * (
        np.array([a.loss for a in actual]) - estimate.loss
    )


def paper(seed):
    truth = small(seed, rows=2000)
    return fit(truth.data, truth.dag, truth.targets, 1, environment=ENV)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("fitted", [paper, lambda seed: fit_of(experiment(seed, rows=2000))])
def test_score_and_wald_tests_predict_refits(fitted, seed):
    start = fitted(seed)._estimate
    estimate, dag = refit(start.layout, start.parameters), start.structure.graph
    closure = np.linalg.matrix_power(dag + np.eye(len(dag)), len(dag)) > 0
    absent = [tuple(edge) for edge in np.argwhere(~closure.T & ~dag)]
    predicted, actual = predicted_and_actual(estimate, absent)
    assert actual.min() < -1
    assert predicted == pytest.approx(actual, rel=0.25, abs=0.15)

    best = absent[actual.argmin()]
    padded = with_structure(start.layout, graph=start.structure.flipping(best).graph)
    predicted, actual = predicted_and_actual(refit(padded, estimate.parameters), [best])
    assert predicted == pytest.approx(actual, rel=0.25)


def test_an_addition_that_is_not_adjusted_is_understated():
    estimate = paper(0)._estimate
    dag, curvature = estimate.structure.graph, estimate.curvature()
    addable = (np.linalg.matrix_power(dag + np.eye(8), 8).T == 0) & ~dag
    rough, adjusted = (edge_changes(estimate, curvature, addable, most) for most in (0, 64))
    assert (adjusted[addable] <= rough[addable] + 1e-12).all()
    assert adjusted[addable].sum() < 1.1 * rough[addable].sum() < 0


@pytest.mark.parametrize("options", [{}, {"h": 0}, {"noisy": True}], ids=str)
def test_the_evidence_for_a_shift_is_the_change_in_the_density(options):
    layout, point, rows = arbitrary(**options)
    point[layout.places("drift_offsets")] = -0.5  # a raised one is expected to fall back
    states = layout.structure.interventions
    departures = Departures.of(Estimate.at(layout, layout.unpack(point)))
    evidence = departures.mean_evidence
    here = log_density(layout, point, rows)
    for pair in [(0, 0), (4, 3), *map(tuple, np.argwhere(states & MEAN))]:
        flipped = layout.structure.with_states(pair, states[pair] ^ MEAN).interventions
        there = log_density(with_structure(layout, interventions=flipped), point, rows)
        sign = -1 if states[pair] & MEAN else 1
        assert evidence[pair] == pytest.approx(2 * sign * (there - here), rel=1e-6)


@pytest.mark.parametrize("options", [{}, {"h": 0}, {"noisy": True}], ids=str)
def test_the_evidence_for_a_variance_is_the_best_that_freeing_it_achieves(options):
    layout, point, rows = arbitrary(means=False, **options)
    model = layout.unpack(point)
    departures = Departures.of(Estimate.at(layout, model))
    freed = np.argwhere(layout.structure.interventions & VARIANCE)
    for e, j in [(0, 0), (4, 3), *freed]:
        unmix = np.eye(6) - model.gains[e][:, None] * model.weights.T
        residual = unmix @ list(distributions(layout, point))[e][0] @ unmix.T
        residual[j, j] += usual_noise(layout, point)[j] - model.noise[e, j]
        scatter = unmix @ np.cov(rows[e].T, bias=True) @ unmix.T
        left = 1 / np.linalg.inv(residual)[j, j]

        def loss(log_ratio, residual=residual, scatter=scatter, left=left, e=e, j=j):
            moved = residual + np.diag(np.arange(6) == j) * left * np.expm1(log_ratio)
            fit = np.linalg.slogdet(moved)[1] + np.trace(np.linalg.solve(moved, scatter))
            return len(rows[e]) * fit

        best = minimize_scalar(loss, bounds=(-6, 6), options={"xatol": 1e-8})
        assert departures.variance_ratios[e, j] == pytest.approx(np.exp(best.x), rel=1e-4)
        assert departures.variance_evidence[e, j] == pytest.approx(loss(0) - best.fun, abs=1e-4)
