"""Mix a model's equations, two at a time, until they are as sparse as they get.

Any mixture of the equations describes the same data, but only the true ones have few causes, are
disturbed in few conditions and have uncorrelated noise. A rotation can open or close a loop
(Ghassami, Yang, Kiyavash and Zhang, ICML 2020), and a shear makes a confounded pair.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from utlvce_pm._kernels import kernel, lean_subroutine, subroutine

_NOTICEABLE = 4.0  # squared standard errors; a smaller entry has no say in which mixture is offered
_LEAST_GAIN = 0.5  # on the scale of N x loss
_MOST_CORRELATION = 0.9


class Equations(NamedTuple):
    """A row for each, scaled to a noise of unit variance. A sweep changes them in place."""

    mixture: np.ndarray  # (equation, original equation)
    # In standard errors: the coefficients, the noises' correlations, each environment's mean.
    entries: np.ndarray  # (equation, variable + equation + environment)
    residuals: np.ndarray  # (equation, column), whose squares sum to an environment's variance
    variances: np.ndarray  # (equation, environment)
    starts: np.ndarray  # (environment + 1,), of the columns
    sizes: np.ndarray  # (environment,), the rows that a variance counts for
    rows: float  # behind a correlation
    # What the largest of so many environments reaches by chance, and so is free. Or a pair of
    # correlated equations could gain by both turning to where chance was kindest.
    chance: float


@kernel
def sweep(
    equations: Equations, cost: float, pair_cost: float, softness: float, order: np.ndarray
) -> float:
    """Mix each two equations that share a variable, and return the gain.

    An entry of z standard errors costs `cost` z^2 / (z^2 + `softness`).
    """
    entries, p, gain = equations.entries, len(order), 0.0
    strong = np.empty(p, np.int64)  # the variables in equation j
    for first in range(p):
        j, count = order[first], np.int64(-1)
        for second in range(first):
            if count < 0:
                count = np.int64(0)
                for i in range(p):
                    strong[count] = i
                    count += entries[j, i] ** 2 > cost / 2
            k = order[second]
            overlap = entries[j, p + k] ** 2
            for a in range(count):
                overlap = max(overlap, entries[k, strong[a]] ** 2)
            if overlap > cost / 2:
                fall = _mix(equations, j, k, cost, pair_cost, softness)
                gain, count = gain + fall, np.int64(-1) if fall else count
    return gain


@subroutine
def _mix(
    equations: Equations, j: int, k: int, cost: float, pair_cost: float, softness: float
) -> float:
    """The best two directions in their plane are among those that make an entry vanish."""
    entries, variances, p = equations.entries, equations.variances, len(equations.entries)
    along = entries[j, p + k] / np.sqrt(equations.rows)
    across = np.sqrt(1 - along**2)
    table = np.empty((entries.shape[1], 8))
    count = _tabulate(equations, j, k, cost, pair_cost, np.bool_(False), table)

    # Angles are measured from equation j. Each is followed by the one at right angles to it.
    angles, n = np.zeros(2 * count + 4), 4
    angles[1], angles[2], angles[3] = np.pi / 2, np.arccos(along), np.arccos(along) + np.pi / 2
    for f in range(count):
        if table[f, 0] ** 2 + table[f, 1] ** 2 > cost:
            angles[n] = np.arctan2((table[f, 1] - along * table[f, 0]) / across, table[f, 0])
            angles[n + 1], n = angles[n] + np.pi / 2, n + 2
    costs, of_j, of_k = np.zeros(n), np.empty(n), np.empty(n)
    for a in range(n):
        y = of_k[a] = np.sin(angles[a]) / across
        x = of_j[a] = np.cos(angles[a]) - along * y
        costs[a] = _cost(table, count, x, y, softness)

    now, best, one, other, shared = np.inf, np.inf, 0, 2, along
    for a in range(n):
        for b in range(a + 1, n):
            correlation = of_j[a] * (of_j[b] + along * of_k[b])
            correlation += of_k[a] * (of_k[b] + along * of_j[b])
            size = equations.rows * correlation**2
            total = costs[a] + costs[b] + pair_cost * size / (size + softness)
            now = total if a == 0 and b == 2 else now
            if total < best and abs(correlation) < _MOST_CORRELATION:
                best, one, other, shared = total, a, b, correlation
    if not best < now - _LEAST_GAIN:
        return 0.0
    # A mixture can also raise the small entries, and sweeps would then go round in circles.
    count = _tabulate(equations, j, k, cost, pair_cost, np.bool_(True), table)
    for a in range(n):
        sign = 1.0 * (a == 0) + 1.0 * (a == 2) - 1.0 * (a == one) - 1.0 * (a == other)
        if sign != 0:
            now += sign * (_cost(table, count, of_j[a], of_k[a], softness) - costs[a])
    if not best < now - _LEAST_GAIN:
        return 0.0

    for matrix in (equations.mixture, entries, equations.residuals):
        for f in range(matrix.shape[1]):
            x, y = matrix[j, f], matrix[k, f]
            matrix[j, f] = of_j[one] * x + of_k[one] * y
            matrix[k, f] = of_j[other] * x + of_k[other] * y
    entries[j, p + j] = entries[k, p + k] = 0.0
    entries[j, p + k] = entries[k, p + j] = shared * np.sqrt(equations.rows)
    for row in (j, k):
        for i in range(p):
            entries[i, p + row] = entries[row, p + i]
        for e in range(len(equations.sizes)):
            variances[row, e] = 0.0
            for t in range(equations.starts[e], equations.starts[e + 1]):
                variances[row, e] += equations.residuals[row, t] ** 2
    return now - best


@lean_subroutine
def _tabulate(
    equations: Equations,
    j: int,
    k: int,
    cost: float,
    pair_cost: float,
    every: bool,
    table: np.ndarray,
) -> int:
    """List and count the noticeable entries, or `every` one: each with its two values, its cost,
    its rows, two variances, a covariance and the size that is free."""
    entries, variances, residuals = equations.entries, equations.variances, equations.residuals
    p, count = len(entries), 0
    for f in range(entries.shape[1]):
        size, e = entries[j, f] ** 2 + entries[k, f] ** 2, f - 2 * p
        rows = equations.sizes[e] if e >= 0 else 0.0
        if rows > 0:
            size += rows * ((variances[j, e] - 1) ** 2 + (variances[k, e] - 1) ** 2) / 4
        free = equations.chance if e >= 0 else 0.0
        if (size < max(_NOTICEABLE, free) and not every) or f == p + j or f == p + k:
            continue
        table[count, 0], table[count, 1] = entries[j, f], entries[k, f]
        table[count, 2], table[count, 3] = pair_cost if p <= f < 2 * p else cost, rows
        table[count, 7] = free
        if rows > 0:
            shared = 0.0
            for t in range(np.uint64(equations.starts[e]), np.uint64(equations.starts[e + 1])):
                shared += residuals[j, t] * residuals[k, t]
            table[count, 4], table[count, 5] = variances[j, e], variances[k, e]
            table[count, 6] = shared
        count += 1
    return count


@lean_subroutine
def _cost(table: np.ndarray, count: int, x: float, y: float, softness: float) -> float:
    """Of the listed entries, in `x` times one equation and `y` times the other."""
    total = 0.0
    for f in range(count):
        size = (x * table[f, 0] + y * table[f, 1]) ** 2
        if table[f, 3] > 0:
            ratio = max(x * x * table[f, 4] + y * y * table[f, 5] + 2 * x * y * table[f, 6], 1e-9)
            size += table[f, 3] * (ratio - 1 - np.log(ratio))
        size = max(size - table[f, 7], 0.0)
        total += table[f, 2] * size / (size + softness)
    return total
