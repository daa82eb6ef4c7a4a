"""Mixtures of equations, where many environments make some entries large by chance."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from utlvce_pm._search.feedback import _cost_of
from utlvce_pm._search.remixing import Equations, sweep

P, M, ROWS, COST = 8, 400, 30, 12.0


@pytest.mark.parametrize("seed", range(3))
def test_sweeps_undo_a_rotation_gain_what_they_claim_and_come_to_rest(seed):
    rng = np.random.default_rng(seed)
    turn = block_diag([[0.8, 0.6], [-0.6, 0.8]], np.eye(P - 2))
    coefficients = turn @ (30 * np.eye(P) + 15 * np.eye(P, k=1))
    residuals = rng.normal(size=(P, M, ROWS)) / np.sqrt(ROWS)
    equations = Equations(
        np.eye(P),
        np.hstack([coefficients, np.zeros((P, P)), rng.normal(size=(P, M))]),
        residuals.reshape(P, -1),
        (residuals**2).sum(axis=2),
        ROWS * np.arange(M + 1),
        np.full(M, float(ROWS)),
        float(M * ROWS),
        2 * np.log(M),
    )
    before = _cost_of(equations, COST, COST)
    gains = [sweep(equations, COST, COST, COST, rng.permutation(P)) for _ in range(30)]
    assert sum(gains) == pytest.approx(before - _cost_of(equations, COST, COST))
    assert gains[0] > 0 == gains[-1]
    assert np.abs(equations.mixture @ turn).max(axis=1) == pytest.approx(np.ones(P), abs=0.01)
