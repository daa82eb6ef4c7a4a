"""How much of the differences between the conditions' means a fitted model leaves unexplained."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from utlvce_pm._fit.optimise import Estimate
from utlvce_pm._fit.residuals import Residuals
from utlvce_pm._graphs.interventions import MEAN
from utlvce_pm._model.likelihood import BEND, DRIFT, mean_variances

_CHANCE = 4.0  # standard errors


class MeanMisfit(NamedTuple):
    """Of the means that no intervention frees. What drift and bend absorb counts as unexplained.

    Both measures have the sampling error taken off, and are 0 where chance explains all.
    """

    share: float = 0.0  # of the means' squared changes
    size: float = 0.0  # the root mean square, in standard deviations

    @classmethod
    def of(cls, estimate: Estimate) -> MeanMisfit:
        layout, parameters = estimate.layout, estimate.parameters
        moments = layout.moments
        judged = (layout.structure.interventions & MEAN == 0) & (moments.measured >= 1)
        if not judged.any():
            return cls()
        if not moments.models_means:  # they are free, so nothing is explained
            chance = np.maximum(moments.variances, 1) * moments.mean_scales
            return cls._beyond(moments.means[judged], moments.means[judged], chance[judged])
        residuals = Residuals.of_means(layout, estimate.fields)
        misses = residuals.white.T / residuals.precisions
        x, c = estimate.fields, layout.constants
        parts = np.array([mean_variances(x, c, e, parameters.drifts) for e in range(len(misses))])
        chance = np.maximum(
            1 / residuals.precisions - parts[:, DRIFT] - parts[:, BEND],
            (parameters.noise + parameters.errors) * moments.mean_scales,
        )
        return cls._beyond(misses[judged], moments.means[judged], chance[judged])

    @classmethod
    def _beyond(cls, misses: np.ndarray, changes: np.ndarray, chance: np.ndarray) -> MeanMisfit:
        excess = (misses**2 - chance).sum()
        if excess <= _CHANCE * np.sqrt(2 * chance @ chance):
            return cls()
        whole = max((changes**2 - chance).sum(), excess)
        return cls(float(excess / whole), float(np.sqrt(excess / len(chance))))
