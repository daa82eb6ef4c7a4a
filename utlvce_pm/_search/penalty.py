"""The paper's penalty."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from numbers import Real

import numpy as np

from utlvce_pm._errors import InputError
from utlvce_pm._graphs.interventions import GAIN, MEAN, VARIANCE
from utlvce_pm._graphs.paths import moral_degree
from utlvce_pm._model.moments import Moments
from utlvce_pm._model.parameters import Structure


@dataclass(frozen=True)
class Penalty:
    """Score = loss + `lambda_` x (edges + `kappa` x moral degree + `gamma` x targets).

    Parameters
    ----------
    lambda_
        By default log(N) / N for N rows in all, as in the Bayesian information criterion.
    kappa
        By default the number of variables, as in the paper.
    gamma
        By default the number of parameters that a target adds: the environments less one.
    """

    lambda_: float | None = None
    kappa: float | None = None
    gamma: float | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if value is not None and not (isinstance(value, Real) and 0 <= float(value) < math.inf):
                raise InputError(f"{field.name} must be a number from 0 up, not {value!r}.")

    def _filled(self, moments: Moments) -> tuple[float, float, float]:
        """Lambda, kappa and gamma, with the defaults for these data."""
        n, m = moments.total, moments.n_environments
        return (
            math.log(n) / n if self.lambda_ is None else float(self.lambda_),
            float(moments.n_variables if self.kappa is None else self.kappa),
            float(max(m - 1, 1) if self.gamma is None else self.gamma),
        )

    def _of(self, structure: Structure, moments: Moments) -> float:
        lambda_, kappa, gamma = self._filled(moments)
        states, m = structure.interventions, moments.n_environments
        # A target of the paper's costs gamma; any other disturbance its share of that for each
        # parameter that it frees.
        everywhere = (states == VARIANCE).all(axis=0)
        freed = sum(
            np.count_nonzero(states[:, ~everywhere] & flag) for flag in (MEAN, VARIANCE, GAIN)
        )
        edges, targets = np.count_nonzero(structure.graph), everywhere.sum() + freed / max(m - 1, 1)
        return float(lambda_ * (edges + kappa * moral_degree(structure.graph) + gamma * targets))
