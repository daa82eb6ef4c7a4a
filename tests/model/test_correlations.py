import numpy as np
import pytest

from model.dense import arbitrary, derivatives
from utlvce_pm._fit.objective import loss_and_gradient
from utlvce_pm._model.correlations import evidence_of_correlations


def evidence(correlations, rows=400):
    rng = np.random.default_rng(0)
    covariances = []
    for r in correlations:
        truth = np.eye(6)
        truth[0, 1] = truth[1, 0] = r
        covariances.append(np.cov(rng.multivariate_normal(np.zeros(6), truth, rows), rowvar=False))
    saturated = -rows * sum(np.log(np.linalg.det(c) / c.diagonal().prod()) for c in covariances)
    return evidence_of_correlations(
        np.array(covariances), np.full(len(covariances), rows)
    ), saturated


def test_chance_correlations_earn_nothing():
    assert -15 < evidence([0] * 8)[0] < 2


def test_a_shared_correlation_is_paid_for_once_and_a_changing_one_each_time():
    (shared, _), (changing, most) = evidence([0.3] * 8), evidence([0.3, -0.3] * 4)
    assert shared == pytest.approx(-8 * 400 * np.log(0.91), rel=0.25)
    assert 0.7 * shared < changing < most - 8 * np.log(400 * 0.05)


def test_a_strong_correlation_is_not_excused():
    found, saturated = evidence([0.95] * 8)
    assert found < 0.6 * saturated


def test_the_gradient_of_slow_loops_matches_finite_differences():
    layout, point, _ = arbitrary(slow=True, loops=True)
    numeric = derivatives(lambda vector: loss_and_gradient(layout, vector)[0], point)
    assert loss_and_gradient(layout, point)[1] == pytest.approx(numeric, rel=1e-6, abs=1e-7)


@pytest.mark.parametrize("rows", [21, 25, 60])
def test_independent_variables_show_no_evidence_however_few_the_rows(rows):
    noise = np.random.default_rng(rows).normal(size=(20, rows, 20))
    assert evidence_of_correlations(noise.mT @ noise, np.full(20, float(rows))) < 3
