"""Minimise the loss of one structure: how far to step, and when to stop."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from utlvce_pm._fit.curvature import Curvature
from utlvce_pm._fit.direction import QuasiNewton, is_steered_locally, rough_curvature
from utlvce_pm._fit.information import Information
from utlvce_pm._fit.local_curvature import LocalCurvature
from utlvce_pm._fit.objective import loss_and_gradient
from utlvce_pm._fit.regularisers import Regulariser
from utlvce_pm._model.layout import Layout
from utlvce_pm._model.likelihood import Fields
from utlvce_pm._model.parameters import Parameters, Structure

_LEAST_DAMPING = 1e-7
# Standard errors, in each parameter of a large model. Its latents would go on turning for long,
# along a ridge that only their prior tilts.
_CLOSE_ENOUGH = 0.01
_LONGEST_STEP = 2.0  # in any one standardised parameter


class Stop(Enum):
    """Why the optimiser stopped."""

    CONVERGED = "no step promises a gain"
    STEP_LIMIT = "it ran out of steps"
    TIME_LIMIT = "it ran out of time"
    STALLED = "rounding errors prevent further progress"
    HOPELESS = "it could not reach the loss that was asked for"


@dataclass(frozen=True)
class Estimate:
    """Where the optimiser stopped. `loss` includes the regulariser, if there was one."""

    layout: Layout
    vector: np.ndarray
    loss: float
    stop: Stop

    @classmethod
    def at(cls, layout: Layout, parameters: Parameters) -> Estimate:
        """Parameters that were fitted before, for their residuals and curvature."""
        return cls(layout, layout.pack(parameters), np.nan, Stop.CONVERGED)

    @property
    def converged(self) -> bool:
        return self.stop is Stop.CONVERGED

    @property
    def structure(self) -> Structure:
        return self.layout.structure

    @cached_property
    def fields(self) -> Fields:
        return self.layout.fields(self.vector)

    @cached_property
    def parameters(self) -> Parameters:
        return self.layout.parameters_of(self.fields)[0]

    def curvature(self, ridge: np.ndarray | float = _LEAST_DAMPING) -> Curvature:
        information = Information(self.layout, self.vector, precise=True)
        return Curvature(information, ridge + np.zeros(self.layout.size))

    @cached_property
    def rough_curvature(self) -> Curvature | LocalCurvature:
        """Of the loss and the priors, for predicting what a change of structure would gain."""
        ridge = 1e-6 + 2 / (self.layout.moments.total * self.layout.prior[1] ** 2)
        return rough_curvature(self.layout, self.vector, ridge)

    def __getstate__(self) -> dict[str, object]:
        """Leave the cached views behind on the way to a worker."""
        return {name: vars(self)[name] for name in ("layout", "vector", "loss", "stop")}


class _Position(NamedTuple):
    vector: np.ndarray
    loss: float
    gradient: np.ndarray
    ridge: np.ndarray | float  # the regulariser's curvature


def minimise(
    layout: Layout,
    start: Parameters,
    *,
    tolerance: float,
    max_steps: int = 500,
    regulariser: Regulariser | None = None,
    worth: float = np.inf,
    deadline: float = np.inf,
) -> Estimate:
    """Descend from `start` until a step promises less than `tolerance`.

    A search that only wants a loss below `worth` passes it, and hopeless fits end early.
    """
    evaluate, guide = partial(_position, layout, regulariser), QuasiNewton(layout)
    if is_steered_locally(layout):
        tolerance = max(tolerance, _CLOSE_ENOUGH**2 * layout.size / layout.moments.total)
    here, stop = evaluate(layout.pack(start)), Stop.STEP_LIMIT
    damping = used = min(float(here.gradient @ here.gradient) / 10, 0.1)
    for count in range(max_steps):
        if time.time() > deadline:
            stop = Stop.TIME_LIMIT
            break
        if guide.is_stale:
            used = max(damping, _LEAST_DAMPING)
            damping = used / 10
            # The curvature of the exponential is all that a vanishing variance has left.
            try:
                guide.refresh(
                    here.vector, used + here.ridge + layout.is_log * np.abs(here.gradient)
                )
            except FloatingPointError:
                stop = Stop.STALLED
                break
        step = guide.direction(here.gradient)
        promise = -float(here.gradient @ step)
        if promise < 2 * tolerance:
            if used <= max(1e-5, np.sqrt(tolerance)) or promise < tolerance * 1e-3:
                stop = Stop.CONVERGED
                break
            damping = _LEAST_DAMPING  # it may hide a descent
            guide.expire(forget=False)
        elif count >= 3 and here.loss - 25 * promise > worth:
            stop = Stop.HOPELESS
            break
        else:
            there, shortened = _line_search(evaluate, here, step, promise)
            if there is not None:
                damping = max(used * 3, damping) if shortened else damping
                guide.learn(there.vector - here.vector, here.gradient, there.gradient)
                here = there
            elif used > 1e3:  # not even a short step downhill helps
                stop = Stop.CONVERGED if promise < 1e-6 else Stop.STALLED
                break
            else:
                damping = max(used * 100, 1e-4)
                guide.expire(forget=True)
    return Estimate(layout, here.vector, here.loss if np.isfinite(here.loss) else np.inf, stop)


def _position(layout: Layout, regulariser: Regulariser | None, vector: np.ndarray) -> _Position:
    loss, gradient = loss_and_gradient(layout, vector)
    if regulariser is None:
        return _Position(vector, loss, gradient, 0.0)
    term = regulariser(vector)
    return _Position(vector, loss + term.value, gradient + term.gradient, term.curvature)


def _line_search(
    evaluate: Callable[[np.ndarray], _Position], here: _Position, step: np.ndarray, promise: float
) -> tuple[_Position | None, bool]:
    """The first of some ever shorter steps that meets Armijo's rule, and whether it was cut."""
    length = min(1.0, _LONGEST_STEP / float(np.abs(step).max()))
    for attempt in range(4):
        there = evaluate(here.vector + length * step)
        if there.loss <= here.loss - 1e-4 * length * promise:
            return there, attempt > 0
        length /= 4
    return None, True
