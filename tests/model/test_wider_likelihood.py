"""The wider model's likelihood and priors, against dense densities and finite differences."""

import numpy as np
import pytest

from model.dense import CASES, arbitrary, derivatives, log_density, usual_noise
from utlvce_pm._fit.objective import loss_and_gradient
from utlvce_pm._fit.regularisers import search_prior
from utlvce_pm._graphs.interventions import CUT, GAIN, VARIANCE

pytestmark = pytest.mark.parametrize("case", CASES)


def test_the_likelihood_is_the_dense_density(case):
    layout, point, rows = arbitrary(**CASES[case])
    expected = -2 * log_density(layout, point, rows) / sum(map(len, rows))
    assert loss_and_gradient(layout, point)[0] == pytest.approx(expected, rel=1e-9)


def test_the_gradient_matches_finite_differences(case):
    layout, point, _ = arbitrary(**CASES[case])
    numeric = derivatives(lambda vector: loss_and_gradient(layout, vector)[0], point)
    assert loss_and_gradient(layout, point)[1] == pytest.approx(numeric, rel=1e-6, abs=1e-7)
    assert numeric.all()  # no parameter is idle


def test_the_search_prior_has_the_right_gradient(case):
    layout, point, _ = arbitrary(**CASES[case])
    term = search_prior(layout)
    numeric = derivatives(lambda vector: term(vector).value, point)
    assert term(point).gradient == pytest.approx(numeric, abs=1e-8)


def test_only_what_the_structure_frees_is_free(case):
    layout, point, _ = arbitrary(**CASES[case])
    point = np.minimum(point, layout.ceilings)  # a start is never taken far above those
    model, structure = layout.unpack(point), layout.structure
    states = structure.interventions
    assert np.array_equal(model.weights != 0, structure.graph)
    assert np.array_equal(model.gains == 0, states & CUT > 0)
    assert np.array_equal(model.gains == 1, states & (GAIN | CUT) == 0)
    moved = structure.slow & (layout.moments.means**2 * layout.moments.measured > 9)
    tied = np.isclose(model.noise, usual_noise(layout, point))
    assert np.array_equal(tied, (~states & VARIANCE > 0) & ~moved)
    assert (model.loadings == 0).sum() == structure.n_spared * structure.n_latents
    assert layout.pack(model) == pytest.approx(point)
