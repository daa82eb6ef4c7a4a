"""Where else a condition's shift could be, if it has just one.

A faint shift could be at any of many variables. Each of those structures is improbable, but
together they can far outweigh the one without a shift. So a structure stands for all those that
put its lone shifts elsewhere, as a mode with its Occam factor stands for an integral.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from utlvce_pm._fit.optimise import Estimate
from utlvce_pm._fit.screening import MeanDepartures
from utlvce_pm._graphs.interventions import MEAN
from utlvce_pm._model.parameters import Structure

_BALANCING_STEPS = 30


def lone_shifts(structure: Structure) -> np.ndarray:
    """The conditions whose only intervention is a shift of one mean."""
    states = structure.interventions
    is_lone = (np.count_nonzero(states, axis=1) == 1) & (states.max(axis=1) == MEAN)
    return np.flatnonzero(is_lone & (not structure.free_means))


class Places(NamedTuple):
    conditions: np.ndarray  # those with a lone shift
    variables: np.ndarray  # where each has it
    # (condition, variable): the likelihood with the shift there, over that where it is. None counts
    # for more than one, or a poor choice would score as well as the best.
    odds: np.ndarray

    @classmethod
    def of(cls, estimate: Estimate) -> Places:
        structure, moments = estimate.structure, estimate.layout.moments
        lone = lone_shifts(structure) if moments.models_means else np.arange(0)
        if not len(lone):
            return cls(lone, lone, np.zeros((0, moments.n_variables)))
        variables = structure.interventions[lone].argmax(axis=1)
        evidence = MeanDepartures.of(estimate).evidence()[lone]
        chosen = np.arange(len(lone)), variables
        odds = np.exp(np.minimum(evidence - evidence[chosen][:, None], 0) / 2)
        odds *= moments.measured[lone] >= 1
        odds[chosen] = 1
        return cls(lone, variables, odds)

    def log_sum_anywhere(self) -> float:
        """Of the odds of every way to place the shifts."""
        return float(np.log(self.odds.sum(axis=1)).sum())

    def log_sum_of_exchanges(self) -> float:
        """Of those that hit each variable as often as now, which is a permanent.

        This is Bethe's lower bound on it (Gurvits 2011), at the chances that Sinkhorn's balancing
        of rows and columns gives.
        """
        hit, counts = np.unique(self.variables, return_counts=True)
        odds, tilts = self.odds[:, hit], np.ones(len(hit))
        for _ in range(_BALANCING_STEPS):
            tilts = counts / (1 / (odds @ tilts) @ odds)
        totals = odds @ tilts
        misses = (1 - odds * tilts / totals[:, None]).clip(0)
        bound = np.log(totals).sum() - counts @ np.log(tilts) + xlogy(misses, misses).sum()
        return max(float(bound), 0.0)
