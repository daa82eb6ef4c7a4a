"""How far a new condition's untouched variables may stray beyond what the fit has seen.

A fault in a running system moves nearly everything a little, and a fit to its calm period has never
seen that. So a condition that disturbs something may have error terms of its own, if they pay their
cost, and a variable is then disturbed only if it stands out from the rest. Deviances are minus
twice the log density.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

# The values that the prior allows. Each doubles a standard deviation and is half as probable as the
# last, as in a half-Cauchy's tail. Beyond the last spread, straying would be as wide as a hit.
DRIFTS = (0.0, *(4.0**power for power in range(1, 13)))
SPREADS = (0.0, 0.1, 0.2, 0.4, 0.8, 1.6)
_FREEDOM = 4.0  # of Student's t, the usual choice (Lange, Little and Taylor, JASA 1989)
_AS_NORMAL = 1e8
_ODDS = 10.0  # against an optional term, as in the fit
_NEWTON_STEPS = 8


class ErrorTerms(NamedTuple):
    """With both at zero, the condition errs as the fitted ones did."""

    drift: float = 0.0  # the further variance of each mean, over what chance gives it
    spread: float = 0.0  # the standard deviation of each log noise variance

    @property
    def of_gain(self) -> float:
        """The variance of each gain: the signal's scale strays as far as the noise's does."""
        return (self.spread / 2) ** 2

    def cost(self, n_environments: int) -> float:
        """The more environments the fit has seen, the less likely is one unlike them all."""
        places = DRIFTS.index(self.drift), SPREADS.index(self.spread)
        return sum(2 * math.log(_ODDS * n_environments * 2**k) for k in places if k)

    def dispersion(self, of_rows: np.ndarray, size: float) -> np.ndarray:
        """Heavy tails matter only as far as the rows' error is a part of a variance's straying."""
        share = 1 / (1 + self.spread**2 * size / 2)
        return 1 + share * (of_rows - 1)

    def strayed_variances(
        self, squares: np.ndarray, size: float, usual: np.ndarray, shared: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The most probable noise variances, and what they cost, by Laplace's method.

        `size` residuals have the sum of `squares`, and the variance noise + `shared`.
        """
        precision = self.spread**-2
        own = np.log(np.maximum(squares / size - shared, usual) / usual)
        # From here the steps need not climb the exponential, which they do by one at a time.
        logs = np.maximum(own - np.log1p(2 * precision * own / size), 0)
        for _ in range(_NEWTON_STEPS):
            noise = usual * np.exp(logs)
            share, surprise = noise / (noise + shared), squares / (noise + shared)
            slope = share * (size - surprise) + 2 * precision * logs
            bend = share * (1 - share) * np.maximum(size - surprise, 0) + share**2 * surprise
            curvature = bend + 2 * precision
            logs -= np.clip(slope / curvature, -2, 2)
        return usual * np.exp(logs), precision * logs**2 + np.log1p(bend / precision / 2)

    def strayed_means(
        self, residuals: np.ndarray, variances: np.ndarray, freedom: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each residual's deviance, and the variance at which a normal would weigh it alike.

        The density is Student's t, since the `variances` are estimates with so much `freedom`. A
        drift of the condition's own has little, as some variables drift far more than others.
        """
        nu = np.minimum(freedom, _FREEDOM if self.drift else _AS_NORMAL)
        constant = np.log(nu / 2) + 2 * (gammaln(nu / 2) - gammaln((nu + 1) / 2))
        squares = residuals**2 / nu
        deviances = constant + np.log(variances) + (nu + 1) * np.log1p(squares / variances)
        return deviances, (variances + squares) * nu / (nu + 1)
