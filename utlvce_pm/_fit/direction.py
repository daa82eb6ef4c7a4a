"""Which way to step.

Damped Fisher scoring takes few steps where the model is right, but crawls where it is not. So the
information serves as the base of an L-BFGS update, which learns the difference from gradients, and
it is only recomputed once the parameters have moved far.
"""

from __future__ import annotations

from collections import deque

import numpy as np

from utlvce_pm._fit.curvature import Curvature
from utlvce_pm._fit.information import Information
from utlvce_pm._fit.local_curvature import LocalCurvature, LocalInformation
from utlvce_pm._model.layout import Layout

_STALE_AFTER = 0.3  # distance moved, in any one standardised parameter
_MEMORY = 8
# With more variables, each is steered by itself. The information is then kept longer too.
_MANY, _LONGER = 60, 3


def is_steered_locally(layout: Layout) -> bool:
    """Measurement noise ties each variable's equation to the others."""
    return layout.moments.n_variables > _MANY and not layout.structure.noisy


def rough_curvature(
    layout: Layout, vector: np.ndarray, ridge: np.ndarray, precise: bool = False
) -> Curvature | LocalCurvature:
    """To steer and to screen by."""
    if is_steered_locally(layout):
        return LocalCurvature(LocalInformation(layout, vector), ridge)
    return Curvature(Information(layout, vector, precise), ridge)


class QuasiNewton:
    def __init__(self, layout: Layout) -> None:
        self._layout, self._moved, self._age = layout, np.inf, 0
        self._precise, self._patience = False, _LONGER if layout.n_shared > 10 * _MANY else 1
        self._history: deque[tuple[np.ndarray, np.ndarray, float]] = deque(maxlen=_MEMORY)

    @property
    def is_stale(self) -> bool:
        return self._moved > _STALE_AFTER * self._patience or self._age >= _MEMORY * self._patience

    def refresh(self, vector: np.ndarray, ridge: np.ndarray) -> None:
        if self._moved > 3 * _STALE_AFTER * self._patience:
            self._history.clear()
        # Many short steps mean that the cheap information is too rough for this model.
        self._precise |= self._age >= _MEMORY * self._patience
        self._curvature = rough_curvature(self._layout, vector, ridge, self._precise)
        self._moved, self._age = 0.0, 0

    def expire(self, forget: bool) -> None:
        """Have the information recomputed, and perhaps drop what the gradients taught."""
        self._moved = np.inf if forget else 2 * _STALE_AFTER * self._patience

    def direction(self, gradient: np.ndarray) -> np.ndarray:
        """L-BFGS's two loops around one solve."""
        direction, amounts = -gradient, []
        for change, turn, inverse_bend in reversed(self._history):
            amounts.append(inverse_bend * change.dot(direction))
            direction -= amounts[-1] * turn
        direction = self._curvature.solve(direction)
        for change, turn, inverse_bend in self._history:
            direction += (amounts.pop() - inverse_bend * turn.dot(direction)) * change
        return direction

    def learn(self, change: np.ndarray, before: np.ndarray, after: np.ndarray) -> None:
        """Take note of a step, and of the gradients at its two ends."""
        turn = after - before
        bend = float(change @ turn)
        if bend > -1e-3 * float(change @ before):
            self._history.append((change, turn, 1 / bend))
        self._moved, self._age = self._moved + float(np.abs(change).max()), self._age + 1
