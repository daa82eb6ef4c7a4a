"""Minimise the loss of one structure.

Damped Fisher scoring takes few steps where the model is right, but crawls where it is not. So the
information serves as the base of an L-BFGS update, which learns the difference from gradients, and
it is only recomputed once the parameters have moved far.
"""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from utlvce_pm._fit.curvature import Curvature
from utlvce_pm._fit.information import Information
from utlvce_pm._fit.objective import loss_and_gradient
from utlvce_pm._fit.regularisers import NOTHING, Regulariser, Term
from utlvce_pm._model.parameters import Layout, Parameters, Structure

_LEAST_DAMPING = 1e-7
_LONGEST_STEP = 2.0  # in any one standardised parameter
_STALE_AFTER = 0.3  # distance moved, in the same units, before the information is recomputed
_MEMORY = 8


@dataclass(frozen=True)
class Estimate:
    """Where the optimiser stopped. `loss` includes the regulariser, if there was one."""

    layout: Layout
    vector: np.ndarray
    loss: float
    converged: bool

    @property
    def structure(self) -> Structure:
        return self.layout.structure

    @cached_property
    def parameters(self) -> Parameters:
        return self.layout.unpack(self.vector)

    def curvature(self, ridge: np.ndarray | float = _LEAST_DAMPING) -> Curvature:
        return Curvature(Information(self.layout, self.vector), ridge + np.zeros(self.layout.size))


def minimise(
    layout: Layout,
    start: Parameters,
    *,
    tolerance: float,
    max_steps: int = 500,
    regulariser: Regulariser | None = None,
    worth: float = np.inf,
) -> Estimate:
    """Descend from `start` until a step promises less than `tolerance`.

    A search that only wants a loss below `worth` passes it, and hopeless fits end early.
    """

    def objective(point: np.ndarray) -> tuple[float, np.ndarray, Term]:
        loss, gradient = loss_and_gradient(layout, point)
        if regulariser is None:
            return loss, gradient, NOTHING
        term = regulariser(point)
        return loss + term.value, gradient + term.gradient, term

    vector, is_log = layout.pack(start), _logarithms(layout)
    loss, gradient, term = objective(vector)
    history: deque[tuple[np.ndarray, np.ndarray, float]] = deque(maxlen=_MEMORY)
    damping, moved, age = min(float(gradient @ gradient) / 10, 0.1), np.inf, 0
    for count in range(max_steps):
        if moved > _STALE_AFTER or age >= _MEMORY:
            if moved > 3 * _STALE_AFTER:
                history.clear()
            damping = max(damping, _LEAST_DAMPING)
            # The curvature of the exponential is all that a vanishing variance has left.
            ridge = damping + term.curvature + is_log * np.abs(gradient)
            curvature, moved, age = Curvature(Information(layout, vector), ridge), 0.0, 0
            used, damping = damping, damping / 10
        step = _direction(curvature, history, gradient)
        slope = float(gradient @ step)
        if -slope < 2 * tolerance:
            if used <= max(1e-5, np.sqrt(tolerance)) or -slope < tolerance * 1e-3:
                return Estimate(layout, vector, loss, True)
            damping, moved = _LEAST_DAMPING, 2 * _STALE_AFTER  # the damping may hide a descent
            continue
        if count >= 3 and loss + 25 * slope > worth:
            break

        longest = float(np.abs(step).max())
        length = min(1.0, _LONGEST_STEP / longest)
        for attempt in range(4):
            trial = vector + length * step
            trial_loss, trial_gradient, trial_term = objective(trial)
            if trial_loss <= loss + 1e-4 * length * slope:
                break
            if attempt == 0:
                damping = max(used * 3, damping)
            length /= 4
        else:
            if used > 1e3:  # not even a short step downhill helps: rounding has the last word
                return Estimate(layout, vector, loss, -slope < 1e-6)
            damping, moved = max(used * 100, 1e-4), np.inf
            continue
        change, turn = trial - vector, trial_gradient - gradient
        bend = float(change @ turn)
        if bend > 1e-3 * -length * slope:
            history.append((change, turn, 1 / bend))
        vector, loss, gradient, term = trial, trial_loss, trial_gradient, trial_term
        moved, age = moved + length * longest, age + 1
    return Estimate(layout, vector, loss, False)


def _logarithms(layout: Layout) -> np.ndarray:
    """Ones at the entries of the vector that are the log of a variance."""
    is_log = np.zeros(layout.size)
    own = is_log[layout.n_shared :].reshape(layout.moments.n_environments, layout.n_own)
    is_log[layout.n_shared - layout.moments.n_variables : layout.n_shared] = 1
    own[:, : len(layout.targets)] = 1
    own[:, len(layout.targets) + layout.slots.diagonal()] = 1
    return is_log


def _direction(
    curvature: Curvature, history: deque[tuple[np.ndarray, np.ndarray, float]], gradient: np.ndarray
) -> np.ndarray:
    """L-BFGS's two loops around one solve."""
    direction, amounts = -gradient, []
    for change, turn, inverse_bend in reversed(history):
        amounts.append(inverse_bend * change.dot(direction))
        direction -= amounts[-1] * turn
    direction = curvature.solve(direction)
    for change, turn, inverse_bend in history:
        direction += (amounts.pop() - inverse_bend * turn.dot(direction)) * change
    return direction
