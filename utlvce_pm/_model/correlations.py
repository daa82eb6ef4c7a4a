"""The evidence for correlations that no graph explains, against none at all.

A correlation matrix is a set of partial correlations, each given the variables before it, and
their sampling errors are independent (Joe, J. Multivariate Analysis 2006). On Fisher's scale each
has a normal value that the environments share, and a normal deviation in each environment.
"""

from __future__ import annotations

from itertools import product

import numpy as np
from scipy.special import logsumexp

# The spreads that a pair may have. They are small, as slow edges pass on little of a row's noise.
_SHARED = _OWN = (0.0, 0.05, 0.1, 0.25)
# The prior ends here: however strong its edge, an effect that relaxes no faster than its cause
# follows it no more closely.
_STRONGEST = 0.5**0.5
# The widest shared spread covers an ordinary edge, so it is a claim with an edge's margin.
_CLAIM = 3.0
_EM_STEPS = 30


def evidence_of_correlations(covariances: np.ndarray, sizes: np.ndarray) -> float:
    """Twice the log Bayes factor. `covariances` are (environment, variable, variable)."""
    p = covariances.shape[1]
    lower = np.linalg.cholesky(covariances * (1 + 1e-9 * np.eye(p)))  # two columns may be twins
    below = np.tri(p, k=-1, dtype=bool)
    left = np.cumsum(lower[:, :, ::-1] ** 2, axis=2)[:, :, ::-1]
    seen = lower[:, below] / np.sqrt(left[:, below])
    partial = seen.clip(-_STRONGEST, _STRONGEST)
    # Each variable that is given uses up a row, or a small environment would seem correlated.
    z, rows = np.arctanh(partial), sizes[:, None] - np.nonzero(below)[1]
    deviances = []  # above that of a free value in each environment
    for shared, own in product(_SHARED, _OWN):
        precisions = 1 / (1 / rows + own**2)
        growth = 1 + shared**2 * precisions.sum(axis=0)
        squares = (precisions * z**2).sum(axis=0) - (shared * precisions * z).sum(
            axis=0
        ) ** 2 / growth
        squares += _CLAIM * (shared == _SHARED[-1])
        deviances.append(squares + np.log(growth) + np.log(rows / precisions).sum(axis=0))

    # How common each kind of pair is, is learnt too, at the price of one parameter a kind.
    logs, shares = -np.array(deviances) / 2, np.ones((len(deviances), 1))
    for _ in range(_EM_STEPS):
        joint = logs + np.log(shares)
        counts = np.exp(joint - logsumexp(joint, axis=0)).sum(axis=1, keepdims=True)
        shares = (counts + 1e-9) / counts.sum()
    marginal = 2 * logsumexp(logs + np.log(shares), axis=0).sum() - np.log1p(counts).sum()
    gains = 2 * partial * (seen - partial) / (1 - partial**2) - np.log1p(-(partial**2))
    return float(marginal + (rows * gains).sum())
