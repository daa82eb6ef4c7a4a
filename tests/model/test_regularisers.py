"""The terms that a fit may add to the loss, against finite differences and a closed form."""

from dataclasses import replace

import numpy as np
import pytest

import utlvce_pm as ut
from problems import ENV, small
from utlvce_pm._fit.regularisers import prior, search_prior
from utlvce_pm._jobs.problem import Problem

FORMS = ["full", "diagonal", "scalar", "unperturbed", ut.KnownPerturbations([1, 2, 3], 0.2)]


def somewhere(form, h):
    truth = small(p=6, n_environments=3, rows=100)
    problem = Problem.of(truth.data.iloc[:-60], ENV, form)
    layout = problem.layout(problem.structure(truth.dag, truth.targets, h))
    return layout, np.random.default_rng(h).normal(0, 0.5, layout.size)


@pytest.mark.parametrize("h", [1, 3])
@pytest.mark.parametrize("form", FORMS, ids=str)
@pytest.mark.parametrize("kind", [prior, search_prior])
def test_gradient_matches_finite_differences(kind, form, h):
    layout, point = somewhere(form, h)
    term, steps = kind(layout), 1e-6 * np.eye(len(point))
    numeric = [(term(point + step).value - term(point - step).value) / 2e-6 for step in steps]
    assert term(point).gradient == pytest.approx(numeric, abs=1e-7)


@pytest.mark.parametrize("h", [0, 1, 3])
def test_the_cost_of_loadings_depends_on_the_confounding_alone(h):
    layout, point = somewhere("full", h)
    parameters, shares, n = layout.unpack(point), layout.moments.shares, layout.moments.total
    signal = np.tensordot(shares, parameters.confounding, 1)
    ratios = np.linalg.eigvals(signal * (shares @ (1 / parameters.noise))).real
    expected = 6 * np.log1p(0.4 * n * ratios / 6).sum() / n
    rescaled = replace(parameters, loadings=parameters.loadings * 7, factors=parameters.factors / 7)
    for vector in (point, layout.pack(rescaled)):
        others = prior(layout)(vector).value
        assert search_prior(layout)(vector).value - others == pytest.approx(expected, abs=1e-8)
