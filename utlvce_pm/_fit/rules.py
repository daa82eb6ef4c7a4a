"""What a regression on imputed latents takes as given, in the form that its kernels read."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from utlvce_pm._model.blocks import off_line
from utlvce_pm._model.likelihood import BEND, CENTRE, DRIFT, SPREAD
from utlvce_pm._model.moments import Moments
from utlvce_pm._model.parameters import Parameters, Structure

# How states are chosen: not at all, for each environment, or for all at once as in the paper.
GIVEN, SEPARATELY, TOGETHER = range(3)


class Rules(NamedTuple):
    """Arrays are (variable, environment) unless noted."""

    choice: int
    costs: np.ndarray  # (variable, environment, state), in the order of `STATES`
    least_costs: np.ndarray  # of any intervention; minus infinity where every state must be tried
    target_costs: np.ndarray  # (variable,), for `TOGETHER`
    must: np.ndarray  # (variable,): it is disturbed somewhere
    mean_scales: np.ndarray
    drifts: np.ndarray  # (variable,)
    bend: float
    off_line: np.ndarray
    slow: bool  # the bend may then be too large for the response to stand in for what arrives
    shift_centres: np.ndarray  # (environment,)
    shift_variances: np.ndarray  # (environment,)
    spared: np.ndarray  # (variable,)
    states: np.ndarray  # to start from
    noise: np.ndarray  # likewise
    usual: np.ndarray  # (variable,), the noise to which `Products.anchor` holds it
    # With loops or confounded pairs, least squares is biased, and the coefficients are given.
    held: np.ndarray  # (column, variable), or empty
    returns: np.ndarray  # (variable,): how much of a push to it comes back round its loops


def rules_of(
    moments: Moments,
    structure: Structure,
    parameters: Parameters,
    choice: int = GIVEN,
    costs: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None,
) -> Rules:
    nothing = np.zeros((0, 0, 0)), np.zeros(0), np.zeros(0, dtype=bool)
    of_states, of_targets, must = costs or nothing
    terms, spared = parameters.mean_terms, structure.spared
    least = np.full(structure.interventions.T.shape, -np.inf)
    if choice == SEPARATELY:
        is_free = np.isfinite(of_states[:, :, 0]) & ~must[:, None]
        np.minimum(of_states[:, :, 1], of_states[:, :, 2], out=least, where=is_free)
    return Rules(
        choice,
        of_states,
        least,
        of_targets,
        must,
        moments.mean_scales.T.copy(),
        np.minimum(parameters.drifts, np.exp(terms[DRIFT] + 1)),  # a missed shift raises its own
        float(np.exp(terms[BEND])),
        off_line(moments, structure, moments.means).T.copy(),
        bool(structure.slow),
        terms[CENTRE] * moments.shift_scales,
        np.exp(terms[SPREAD]) * moments.shift_scales**2,
        np.zeros(moments.n_variables, dtype=bool) if spared is None else spared.copy(),
        structure.interventions.T.copy(),
        parameters.noise.T.copy(),
        np.median(parameters.noise, axis=0),
        np.zeros((0, 0)),
        np.zeros(moments.n_variables),
    )
