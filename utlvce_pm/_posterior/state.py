"""Where one chain is. The kernels change these arrays in place."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from utlvce_pm._graphs.interventions import CUT, GAIN
from utlvce_pm._kernels import lean_subroutine
from utlvce_pm._model.layout import Layout
from utlvce_pm._model.likelihood import BEND, Constants
from utlvce_pm._model.parameters import Parameters
from utlvce_pm._posterior.priors import Priors

MOVES = (
    "add an edge",
    "delete an edge",
    "swap a parent",
    "reverse an edge",
    "change an intervention",
    "refit a variable",
    "add a latent",
    "remove a latent",
    "turn the latents",
    "step a variance",
    "follow the gradient",
    "swap temperatures",
)
ADD, DELETE, SWAP, REVERSE, INTERVENE, REFIT, BIRTH, DEATH = range(8)
TURN, STEP, GLIDE, EXCHANGE = range(8, len(MOVES))
N_LATENTS = 0


class Equations(NamedTuple):
    """Each variable's equation but for its coefficients. Arrays start with the variable."""

    parents: np.ndarray  # (effect, cause)
    states: np.ndarray  # (variable, environment)
    usual: np.ndarray  # (variable,), the log noise variance
    log_noise: np.ndarray  # (variable, environment), read only where the variance is disturbed
    gains: np.ndarray  # (variable, environment)


class State(NamedTuple):
    equations: Equations
    coefficients: np.ndarray  # (variable, column): on the variables, the intercept and the latents
    shifts: np.ndarray  # (variable, environment): the direct change of the mean
    latent: np.ndarray  # (environment, slot), as in `Fields`, with room for the most latents
    log_batch: np.ndarray
    log_error: np.ndarray
    mean_terms: np.ndarray  # as in `Fields`, but the bend is in `Priors.mean_scales`
    drift_offsets: np.ndarray
    edge: np.ndarray  # (1,), the learnt log odds of one
    discount: np.ndarray  # (1,), what a hotter copy of the chain adds to them
    indices: np.ndarray  # (1,), the number of latents
    tally: np.ndarray  # (move, 2): attempts and successes


def start_at(layout: Layout, parameters: Parameters, priors: Priors) -> tuple[State, Constants]:
    """A chain at a fitted structure, and the likelihood's constants with room for any other."""
    structure, x = layout.structure, layout.fields(layout.pack(parameters))
    (m, p), h, most = x.gains.shape, structure.n_latents, int(priors.latent_counts.max())
    states = np.array(structure.interventions.T, np.int64, order="C")
    gains = np.where(states & GAIN, x.gains.T, states & CUT == 0)
    equations = Equations(
        structure.graph.T.copy(),
        states,
        x.log_noise.copy(),
        (x.log_noise + x.log_shift).T.copy(),
        gains.copy(),
    )
    coefficients, latent = np.zeros((p, p + 1 + most)), np.zeros((m, len(priors.factors)))
    coefficients[:, :p], coefficients[:, p + 1 : p + 1 + h] = parameters.weights.T, x.loadings
    coefficients[:, p], latent[:, : x.latent.shape[1]] = parameters.intercepts, x.latent
    mean_terms = np.array(parameters.mean_terms)
    mean_terms[BEND] = -np.inf
    state = State(
        equations,
        coefficients,
        np.zeros((p, m)),
        latent,
        np.full(1, x.log_batch[0] if len(x.log_batch) else priors.batch[0]),
        x.log_error.copy(),
        mean_terms,
        parameters.drift_offsets.copy(),
        np.full(1, -np.log(p)),
        np.zeros(1),
        np.array([h]),
        np.zeros((len(MOVES), 2), np.int64),
    )
    constants = layout.constants._replace(
        causes=np.zeros(p * p // 2, np.int64),
        effects=np.zeros(p * p // 2, np.int64),
        slots=layout.form.slots(max(most, 1)),
    )
    # Fresh and contiguous, so that one compiled version serves every caller.
    return state, Constants._make(np.array(array, order="C") for array in constants)


@lean_subroutine
def accepts(log_ratio: float, move: int, tally: np.ndarray, rng: np.random.Generator) -> bool:
    """Metropolis and Hastings' rule. A ratio that is not a number is refused."""
    accepted = log_ratio >= 0 or (log_ratio > -40 and rng.random() < np.exp(log_ratio))
    tally[move, 0] += 1
    tally[move, 1] += accepted
    return accepted


@lean_subroutine
def edge_odds(priors: Priors, state: State, i: int, j: int) -> float:
    stated = priors.edges[i, j]
    return (state.edge[0] if np.isnan(stated) else stated) + state.discount[0]


@lean_subroutine
def n_acting(priors: Priors, state: State, j: int) -> int:
    """The number of latents that act on variable `j`."""
    return 0 if priors.spared[j] else state.indices[N_LATENTS]


@lean_subroutine
def one_of(count: int, rng: np.random.Generator) -> int:
    return int(rng.random() * count)


@lean_subroutine
def log_normal(value: float, mean: float, sd: float) -> float:
    """Without the 2 pi, which cancels between a prior and its proposal."""
    return -(((value - mean) / sd) ** 2) / 2 - np.log(sd)
