"""What feedback adds to the likelihood: log det(I - G B) for each row, and its gradient.

Only the variables in loops matter to it. The inverse is built one edge at a time by Sherman and
Morrison's formula, so an environment that changes one gain costs a few such updates.
"""

from __future__ import annotations

import numpy as np

from utlvce_pm._kernels import subroutine


@subroutine
def identity(size: int) -> np.ndarray:
    total = np.zeros((size, size))
    for i in range(size):
        total[i, i] = 1.0
    return total


@subroutine
def add_edge(total: np.ndarray, cause: int, effect: int, weight: float) -> float:
    """Update `total`, which is (effect, cause), and return the determinant's factor."""
    factor, arriving = 1 - weight * total[cause, effect], total[cause].copy()
    for i in range(len(total)):
        onward = total[i, effect] * weight / factor
        if onward != 0:
            for j in range(len(total)):
                total[i, j] += onward * arriving[j]
    return factor


@subroutine
def log_jacobian(
    weights: np.ndarray,
    gains: np.ndarray,
    rows: np.ndarray,
    causes: np.ndarray,
    effects: np.ndarray,
    looped: np.ndarray,
    d_gains: np.ndarray,
) -> tuple[float, np.ndarray]:
    """With the gradient in the weights; that in the gains is added to `d_gains`.

    `looped` numbers the variables that lie in a loop, and is -1 for the others.
    """
    size, value, d_weights = 0, 0.0, np.zeros(len(weights))
    for place in looped:
        size = max(size, place + 1)
    usual, log_usual = identity(size), 0.0
    for e in range(-1, len(rows) * (size > 0)):  # first the system with every gain at one
        total, log_det, is_own = usual, log_usual, e < 0
        for edge in range(len(weights)):
            i, j = looped[causes[edge]], looped[effects[edge]]
            change = weights[edge] * (1.0 if e < 0 else gains[e, effects[edge]] - 1)
            if min(i, j) >= 0 and change != 0:
                if not is_own:
                    total, is_own = usual.copy(), True
                log_det += np.log(abs(add_edge(total, i, j, change)))
        if e < 0:
            log_usual = log_det
            continue
        value += rows[e] * log_det
        for edge in range(len(weights)):
            i, j = looped[causes[edge]], looped[effects[edge]]
            if min(i, j) >= 0:
                d_weights[edge] -= rows[e] * total[i, j] * gains[e, effects[edge]]
                d_gains[e, effects[edge]] -= rows[e] * total[i, j] * weights[edge]
    return value, d_weights
