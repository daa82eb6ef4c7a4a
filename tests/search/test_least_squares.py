"""The regressions' shortcuts for large screens, against sums over every environment."""

import numpy as np
import pytest
from scipy.linalg import block_diag

import utlvce_pm as ut
from problems import ENV
from utlvce_pm._fit.imputation import impute
from utlvce_pm._fit.least_squares import scratch, solve, weighted_product
from utlvce_pm._fit.rules import rules_of
from utlvce_pm._fit.starts import cold_start
from utlvce_pm._graphs.interventions import MEAN, SEVERED, VARIANCE
from utlvce_pm._kernels import kernel
from utlvce_pm._model.latents import LatentForm
from utlvce_pm._model.layout import Layout
from utlvce_pm._model.moments import Moments
from utlvce_pm._model.parameters import Structure

P, H, RESPONSE, PARENT, CANDIDATE = 4, 2, 0, 1, 3


@kernel
def solved(products, rules, k, work):
    """Returns the product of the parent and the candidate."""
    solve(products, rules, RESPONSE, k, 0.0, work)
    return weighted_product(products, work, k + 1, np.int64(0))


@pytest.mark.parametrize("conditions", [5, 90], ids=["products kept", "products summed afresh"])
def test_a_regression_weighs_each_environment_by_its_own_noise(conditions):
    truth = ut.simulate.experiment(ut.simulate.chain(P), conditions=conditions, rows=12)
    data = ut.Environments(truth.data, ENV)
    moments, m = Moments.of(data).with_means(), conditions + 1
    states = np.zeros((m, P), np.int8)
    states[1:4, RESPONSE] = MEAN, VARIANCE, SEVERED
    structure = Structure(np.zeros((P, P), dtype=bool), states, H)
    layout = Layout(moments, LatentForm.of("full", data.names), structure)
    model = cold_start(layout)
    products, rules = impute(layout, model), rules_of(moments, structure, model)
    work, regressors = scratch(products, 2), [PARENT, P, P + 1, P + H]
    noise = np.where(states[:, RESPONSE] & VARIANCE, 7.0, 0.5)
    work.columns[:6] = *regressors, RESPONSE, CANDIDATE
    work.states[0], work.by_environment[0] = states[:, RESPONSE], noise
    across = solved(products, rules, len(regressors), work)

    columns = np.vstack([moments.factor, products.latents, np.zeros(moments.starts[-1])])
    shifts = (rules.shift_variances + rules.shift_centres**2) * (states[:, RESPONSE] & MEAN)
    of_means = noise * rules.mean_scales[RESPONSE] + rules.drifts[RESPONSE] + shifts
    of_means += rules.bend * moments.means[:, RESPONSE] ** 2
    gram = 0.0
    for e, rows in enumerate(np.split(columns, moments.starts[1:-1], axis=1)):
        mean, zeros = products.means[:, e], np.zeros((P, P))
        scatter = rows @ rows.T + block_diag(zeros, products.uncertainty[:, :, e], 0)
        square = np.outer(mean, mean) + block_diag(zeros, products.mean_uncertainty[:, :, e], 0)
        gram += scatter / noise[e] * (1e-6 if e == 3 else 1) + square / of_means[e]
    among = gram[np.ix_(regressors, regressors)] + 0.01 * np.eye(len(regressors))
    assert work.coefficients[:4] == pytest.approx(
        np.linalg.solve(among, gram[regressors, RESPONSE])
    )
    assert across == pytest.approx(gram[PARENT, CANDIDATE])
    assert (products.slots[PARENT, CANDIDATE] >= 0) == (conditions == 5)
