"""The shortcuts of large models, against the exact computations that they stand in for."""

import numpy as np
import pytest

import utlvce_pm as ut
from model.dense import CASES, arbitrary, as_matrix
from problems import ENV
from utlvce_pm._fit import direction
from utlvce_pm._fit.information import Information
from utlvce_pm._fit.local_curvature import LocalCurvature, LocalInformation
from utlvce_pm._fit.optimise import Estimate, Stop
from utlvce_pm._fit.screening import _edge_gradient, _rough_edge_gradient
from utlvce_pm._model import parts
from utlvce_pm._model.layout import Layout
from utlvce_pm._model.likelihood import BEND, log_likelihood
from utlvce_pm._parallel import threads

DRUGS = {"a": {"x1": "mean"}, "b": {"x30": "cut"}, "c": {"x50": "variance"}}


@pytest.mark.parametrize("case", CASES)
def test_the_parts_add_up_to_the_likelihood_with_any_number_of_threads(case, monkeypatch):
    layout, point, _ = arbitrary(**CASES[case])
    inputs = layout.fields(point), layout.constants
    value, gradient = log_likelihood(*inputs)
    monkeypatch.setattr(parts, "_PART", 20)
    alone = parts.log_likelihood_in_parts(*inputs)
    with threads(3):
        shared = parts.log_likelihood_in_parts(*inputs)
    assert shared[0] == alone[0] == pytest.approx(value)
    for whole, one, several in zip(gradient, alone[1], shared[1], strict=True):
        assert np.array_equal(one, several)
        np.testing.assert_allclose(one, whole, atol=1e-8)


def without_gains(**options):
    layout, point, _ = arbitrary(**options)
    structure = layout.structure.with_states(layout.structure.interventions > 3, 0)
    plain = Layout(layout.moments, layout.form, structure)
    vector = plain.pack(layout.unpack(point))
    vector[plain.places("mean_terms")[BEND : BEND + 1]] = -50
    return plain, vector


@pytest.mark.parametrize("options", [{}, {"means": False}, {"loops": True}, {"pairs": True}])
def test_where_no_gain_changes_the_rough_gradient_is_exact(options):
    layout, vector = without_gains(**options)
    estimate, absent = Estimate(layout, vector, np.nan, Stop.CONVERGED), ~np.eye(6, dtype=bool)
    exact = _edge_gradient(estimate, absent & ~layout.structure.graph)
    assert _rough_edge_gradient(estimate)[absent] == pytest.approx(exact[absent])


def test_without_latents_the_equations_of_one_environment_are_truly_separate():
    truth = ut.simulate.problem(seed=1)
    rows = truth.data[truth.data[ENV] == truth.data[ENV].iloc[0]].drop(columns=ENV)
    estimate = ut.fit([rows], truth.dag, n_latents=0)._estimate
    layout, rng = estimate.layout, np.random.default_rng(0)
    ridge, vector = rng.uniform(0.01, 0.1, (2, layout.size))
    local = LocalCurvature(LocalInformation(layout, estimate.vector), ridge)
    dense = estimate.curvature(ridge)
    assert local.solve(vector) == pytest.approx(dense.solve(vector))
    places = layout.places("weights")[:, None]
    assert local.covariances(places) == pytest.approx(dense.covariances(places))
    edges = np.nonzero(np.linalg.inv(np.eye(20) - layout.structure.graph).T == 0)
    assert local.explained(*edges) == pytest.approx(dense.explained(*edges), abs=1e-9)


@pytest.mark.parametrize("case", [case for case in CASES if "noisy" not in CASES[case]])
def test_its_steps_lead_downhill_and_are_of_the_right_size(case):
    layout, point, _ = arbitrary(**CASES[case])
    ridge = np.full(layout.size, 0.05)
    local = LocalCurvature(LocalInformation(layout, point), ridge)
    inverse = np.array([local.solve(unit) for unit in np.eye(layout.size)])
    exact = as_matrix(Information(layout, point, precise=True)) + np.diag(ridge)
    ratios = np.linalg.eigvals(inverse @ exact).real
    assert inverse == pytest.approx(inverse.T)
    assert ratios.min() > 0
    assert 0.5 < np.median(ratios) < 2


def test_it_reaches_the_same_fit(monkeypatch):
    truth = ut.simulate.experiment(ut.simulate.chain(70), interventions=DRUGS, seed=2)
    options = {"environment": ENV, "interventions": truth.interventions}
    local = ut.fit(truth.data, truth.dag, **options)
    monkeypatch.setattr(direction, "_MANY", 1000)
    dense = ut.fit(truth.data, truth.dag, **options)
    assert local.converged
    assert local.log_posterior == pytest.approx(dense.log_posterior, abs=2)
    assert (local.weights - dense.weights).abs().max(axis=None) < 0.005
