"""Parallel tempering of the prior: a chain, and a copy of it in which edges come cheaper.

Two sparse graphs are often joined only through graphs that hold the edges of both. Those are common
in the hotter copy, which hands what it finds down by swaps.
"""

from __future__ import annotations

from collections.abc import Sequence
from copy import deepcopy

import numpy as np

from utlvce_pm._model.likelihood import Constants, Fields
from utlvce_pm._posterior.priors import Priors
from utlvce_pm._posterior.regression import Regression
from utlvce_pm._posterior.state import EXCHANGE, GLIDE, State
from utlvce_pm._posterior.sweep import Workspace, sweep

_WIDEST, _SWAPPED = 2.0, 0.2  # a discount on the log odds of an edge, and the acceptance aimed at
_ACCEPTED = 0.7  # likewise for a Hamiltonian path


class Replicas:
    def __init__(
        self, priors: Priors, states: Sequence[State], r: Regression, c: Constants
    ) -> None:
        """`states` are one or two."""
        self.workspace = Workspace(priors, r, c, deepcopy(states[0].equations))
        self.states, self.length, self.tunings = (states[0], states[-1]), 0.3, 0
        states[-1].discount[0] = _WIDEST / 2 * (len(states) > 1)

    @property
    def cold(self) -> State:
        """The true chain."""
        return min(self.states, key=lambda state: state.discount[0])

    def advance(self, sweeps: int, rng: np.random.Generator) -> tuple[State, Fields, float]:
        """Returns the true chain as `sweep` leaves it."""
        x, log_posterior = sweep(self.workspace, *self.states, sweeps, self.length, rng)
        return self.cold, x, log_posterior

    def tune(self) -> None:
        """Robbins and Monro's adaptation to the moves since the last, whose tallies it clears."""
        self.tunings += 1
        gain, tally = 1 / np.sqrt(self.tunings + 3), self.states[0].tally + self.states[1].tally
        (paths, followed), (offers, swapped) = tally[GLIDE], tally[EXCHANGE]
        if paths:
            self.length *= np.exp(gain * (followed / paths - _ACCEPTED))
        for state in self.states:
            if offers:
                widened = state.discount * np.exp(gain * (swapped / offers - _SWAPPED))
                state.discount[:] = np.minimum(widened, _WIDEST)
            state.tally[:] = 0
