"""Fisher's information and its factor, against dense algebra."""

import numpy as np
import pytest

from model.dense import (
    CASES,
    arbitrary,
    as_matrix,
    derivatives,
    distributions,
    experiment,
    fisher_of_rows,
    fit_of,
    with_structure,
)
from utlvce_pm._fit.curvature import Curvature
from utlvce_pm._fit.information import Information
from utlvce_pm._fit.objective import loss_and_gradient
from utlvce_pm._fit.regularisers import prior_on_variances

SMALL = [case for case in CASES if case != "dense graph"]


def gauss_newton_of_means(layout, vector):
    """2 / N J' P J, for the residuals of the means with the latents held at their expectation."""
    here, moments, result = layout.unpack(vector), layout.moments, 0
    for e, (_, expected, covariance) in enumerate(distributions(layout, vector)):
        gains, mean = here.gains[e], moments.means[e]
        unmix = np.eye(len(mean)) - gains[:, None] * here.lasting.weights.T
        precision = np.linalg.inv(unmix @ covariance @ unmix.T)
        prior = here.latent_covariances[e] / moments.rows[e]
        prior = prior + here.batch * np.eye(len(prior))
        latents = prior @ (here.loadings.T * gains) @ precision @ unmix @ (mean - expected)

        def explained(point, gains=gains, mean=mean, latents=latents, e=e):
            there = layout.unpack(point)
            passed = mean @ there.weights + (mean - moments.unclear[e]) @ there.slow_weights
            return there.intercepts + gains * (passed + there.loadings @ latents)

        slopes = derivatives(explained, vector)
        result += 2 / moments.total * slopes @ precision @ slopes.T
    return result


@pytest.mark.parametrize("case", SMALL)
def test_with_free_means_it_is_the_gaussian_fisher_matrix(case):
    layout, point, _ = arbitrary(**CASES[case] | {"means": False})
    found = as_matrix(Information(layout, point, precise=True))
    assert found == pytest.approx(fisher_of_rows(layout, point), abs=1e-7)


@pytest.mark.parametrize("case", [case for case in SMALL if "means" not in CASES[case]])
def test_the_means_add_their_gauss_newton_term(case):
    layout, point, _ = arbitrary(**CASES[case])
    found = as_matrix(Information(layout, point, precise=True))
    expected = fisher_of_rows(layout, point) + gauss_newton_of_means(layout, point)
    # The means also show variances, which the next test covers.
    names = "log_batch", "mean_terms", "drift_offsets", "log_noise", "log_shift"
    sizes = np.concatenate([layout.places(name) for name in names])
    assert (found[sizes, sizes] >= expected[sizes, sizes] - 1e-9).all()
    found[np.ix_(sizes, sizes)] = expected[np.ix_(sizes, sizes)]
    assert found == pytest.approx(expected, abs=1e-7)


def test_what_independent_means_show_of_variances():
    layout, point, _ = arbitrary(h=0, density=0)

    def logs(vector):
        return np.log([covariance.diagonal() for _, _, covariance in distributions(layout, vector)])

    slopes = derivatives(logs, point).reshape(layout.size, -1)
    expected = fisher_of_rows(layout, point) + slopes @ slopes.T / layout.moments.total
    sizes = np.r_[
        layout.places("mean_terms")[:3], layout.places("drift_offsets"), layout.places("log_noise")
    ]
    found = as_matrix(Information(layout, point, precise=True))
    assert found[np.ix_(sizes, sizes)] == pytest.approx(expected[np.ix_(sizes, sizes)], abs=1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_with_means_the_errors_are_near_those_of_the_exact_hessian(seed):
    """The observed and expected Hessians differ by about 1 / sqrt(rows), here 2%, and Gauss-Newton
    leaves out one row in each environment and the doubt about the latents' means."""
    estimate = fit_of(experiment(seed, rows=2000))._estimate
    layout, point = estimate.layout, estimate.vector
    ridge = prior_on_variances(layout)(point).curvature + 1e-7
    hessian = derivatives(lambda vector: loss_and_gradient(layout, vector)[1], point)
    weights = layout.places("weights")
    exact = np.linalg.inv(hessian + np.diag(ridge)).diagonal()[weights]
    found = estimate.curvature(ridge).covariance(weights).diagonal()
    assert np.sqrt(found) == pytest.approx(np.sqrt(exact), rel=0.1)


@pytest.mark.parametrize("case", ["free means", "means", "measurement noise", "loops", "pairs"])
def test_absent_edges_have_the_information_that_they_would_have_at_zero(case):
    layout, point, _ = arbitrary(**CASES[case])
    dag = layout.structure.graph
    information = Information(layout, point, precise=True)
    for cause, effect in np.argwhere(~dag & ~np.eye(6, dtype=bool)):
        wider = with_structure(layout, graph=layout.structure.flipping((cause, effect)).graph)
        wider.constants = wider.constants._replace(loops=layout.constants.loops)  # the same bends
        there = as_matrix(Information(wider, wider.pack(layout.unpack(point)), precise=True))
        new = wider.places("weights")[(wider.causes == cause) & (wider.effects == effect)][0]
        cross = information.with_edges(np.array([cause]), np.array([effect]))[:, 0]
        assert cross == pytest.approx(np.delete(there[new], new), abs=1e-8)
        found = information.of_every_edge()[cause, effect]
        assert found == pytest.approx(there[new, new], 1e-6)


@pytest.mark.parametrize(
    ("options", "precise"),
    [({}, True), ({"h": 0}, True), ({"sizes": (30,) * 20, "p": 19, "density": 1.0}, False)],
    ids=["ragged", "some without a block", "one typical environment"],
)
def test_the_factor_agrees_with_dense_algebra(options, precise):
    layout, point, _ = arbitrary(**options)
    rng, information = np.random.default_rng(0), Information(layout, point, precise)
    assert len(set(np.diff(layout.own_starts))) > 2
    assert bool(len(information.cross)) == precise
    ridge, columns = rng.uniform(0.01, 0.1, layout.size), rng.normal(size=(layout.size, 3))
    curvature, matrix = Curvature(information, ridge), as_matrix(information) + np.diag(ridge)
    inverse, places = np.linalg.inv(matrix), layout.places("weights")[::-2]

    assert curvature.solve(columns[:, 0].copy()) == pytest.approx(inverse @ columns[:, 0])
    assert curvature.log_det() == pytest.approx(np.linalg.slogdet(matrix)[1])
    assert curvature.covariance(places) == pytest.approx(inverse[np.ix_(places, places)])
    assert curvature.quadratic_forms(columns) == pytest.approx(
        np.diag(columns.T @ inverse @ columns)
    )
    root = np.array([curvature.colour(unit) for unit in np.eye(layout.size)])
    np.testing.assert_allclose(root.T @ root, inverse, atol=1e-8)


def test_a_singular_information_is_still_factored_and_nonsense_is_not():
    layout, point, _ = arbitrary(means=False)
    information = Information(layout, point)
    assert np.linalg.eigvalsh(as_matrix(information))[0] < 1e-10
    assert np.isfinite(Curvature(information, np.zeros(layout.size)).log_det())
    information.own[0, 0] = np.nan
    with pytest.raises(FloatingPointError):
        Curvature(information, np.zeros(layout.size))
