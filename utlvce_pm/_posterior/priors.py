"""The model's priors, as the tables that the sampler's kernels read. None is defined here."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from utlvce_pm._fit.occam import heavy_tail_costs
from utlvce_pm._fit.score import Point
from utlvce_pm._graphs.interventions import STATES, VARIANCE
from utlvce_pm._model import blocks
from utlvce_pm._model.hit_prior import N_CODES
from utlvce_pm._model.likelihood import BEND
from utlvce_pm._model.parameters import Structure
from utlvce_pm._search.climb import Climber
from utlvce_pm._search.costs import allowed_states

NEVER = -1e9  # a log probability; finite, so that differences are defined
_SLOW_ROWS = 0.5  # what an environment's rows count for where edges are slow


class Priors(NamedTuple):
    """Normal priors are (mean, standard deviation). Tables hold log probabilities."""

    edges: np.ndarray  # (cause, effect): log odds, or NaN where they are learnt
    density: tuple[float, float]  # as in `StructurePrior`
    forbidden: np.ndarray
    required: np.ndarray
    max_in_degree: int
    together: bool  # the paper's model: a variable has one state in all environments
    pairs: np.ndarray  # (variable, environment, state)
    is_free: np.ndarray  # (variable, environment): the data decide whether it is disturbed
    targets: np.ndarray  # (variable, whether it is a target)
    groups: np.ndarray
    share: float  # of the variables that are targets, or NaN to learn it
    n_open: int  # environments besides the baseline
    spared: np.ndarray  # (variable,)
    latent_counts: np.ndarray
    precisions: np.ndarray  # of a coefficient, by column: variables, intercept, latents
    noise: tuple[float, float]
    noise_shifts: np.ndarray  # (state,), standard deviations
    gain: tuple[float, float]
    factors: np.ndarray  # (slot,), standard deviations
    batch: tuple[float, float]
    error: tuple[float, float]
    latent_variance: float  # a typical one
    partial: np.ndarray  # (variable,), its variance given all the others
    mean_scales: np.ndarray  # as in `Moments`, with the bend as the search found it
    shift_scales: np.ndarray  # as in `Moments`
    mean_terms: np.ndarray  # (mean or standard deviation, one of `MEAN_TERMS`)
    drift_offset: float  # a standard deviation


def with_terms_held(climber: Climber, best: Structure) -> Climber:
    """The chains weigh the data as the search's best model does.

    They draw one weight for each edge. Where edges are slow, that is the one which the means show.
    """
    moments = climber.score.moments.view(best.trust, best.free_means)
    weight = min(_SLOW_ROWS * moments.n_environments / moments.total, 1.0) if best.slow else 1.0
    held = replace(
        moments, factor=moments.factor * weight**0.5, sizes=moments.sizes * weight, _whole=None
    )
    return replace(climber, score=replace(climber.score, moments=held))


def priors_of(climber: Climber, best: Point, counts: list[int], target: float | None) -> Priors:
    """`climber` is `with_terms_held`. `target` is a probability, or None for the default."""
    moments, form, knowledge = climber.score.moments, climber.score.form, climber.knowledge
    prior, found, noise = climber.score.prior, best.parameters.lasting, _normal(blocks.Noise)
    m, p, together = moments.n_environments, moments.n_variables, not prior.by_pair
    allowed = allowed_states(moments, knowledge)
    if best.structure.slow:  # the rows that are left out would settle these
        counts, noise = [best.structure.n_latents], (0.0, 0.1)
        plain = allowed & (np.array(STATES) & VARIANCE == 0)
        allowed = np.where(plain.any(axis=2, keepdims=True), plain, allowed)
    h = max(counts)

    def block(kind: type[blocks.Block], state: int) -> blocks.Block:
        states = np.zeros((m, p), np.int8)
        states[: m if together else 1, 0] = state
        return kind(moments, form, Structure(np.zeros((p, p), bool), states, max(h, 1)))

    noise_shifts = np.ones(N_CODES)
    for state in STATES:
        if state & VARIANCE:
            noise_shifts[state] = np.ravel(block(blocks.NoiseShifts, state).prior_sd)[0]

    pairs, targets = np.full((p, m, N_CODES), NEVER), np.zeros((p, 2))
    if together:
        pairs[:, :, [0, VARIANCE]] = 0
        # Heavy tails make variances differ by chance, so a target must clear a higher bar.
        tails = (m - 1) * np.log(moments.total) * (moments.dispersion - 1) / 2
        targets[:, 1] = np.where(knowledge.known_non_targets, NEVER, logit(target or 0.5) - tails)
    else:
        pairs[:, :, STATES] = np.where(allowed, -heavy_tail_costs(moments) / 2, NEVER)
    is_free = allowed[:, :, 0] & allowed[:, :, 1:].any(axis=2) & (not together)
    targets[knowledge.known_targets & (together or is_free.any(axis=1)), 0] = NEVER

    bent = np.exp(found.mean_terms[BEND]) * moments.means**2 @ found.weights**2
    columns = [blocks.Weights, blocks.Intercepts, blocks.Loadings]
    spared = best.structure.spared
    return Priors(
        edges=np.array(prior.edges, order="C"),
        density=prior.density,
        forbidden=np.array(knowledge.forbidden, order="C"),
        required=np.array(knowledge.required, order="C"),
        max_in_degree=int(knowledge.max_in_degree),
        together=together,
        pairs=pairs,
        is_free=np.array(is_free, order="C"),
        targets=targets,
        groups=prior.groups,
        share=np.nan if target is None else float(target),
        n_open=m - (knowledge.baseline is not None),
        spared=np.zeros(p, dtype=bool) if spared is None else spared.copy(),
        latent_counts=np.array(counts, np.int64),
        precisions=np.repeat([block(kind, 0).prior_sd for kind in columns], [p, 1, h]) ** -2.0,
        noise=noise,
        noise_shifts=noise_shifts,
        gain=_normal(blocks.Gains),
        factors=np.reshape(block(blocks.LatentFactors, 0).prior_sd, (m, -1))[0].copy(),
        batch=_normal(blocks.Batch),
        error=_normal(blocks.MeasurementErrors),
        latent_variance=float(moments.shares @ form.neutral_variances()),
        partial=1 / np.linalg.inv(moments.pooled + 1e-7 * np.eye(p)).diagonal(),
        mean_scales=np.array(moments.mean_scales + bent / (found.noise + found.errors), order="C"),
        shift_scales=moments.shift_scales.copy(),
        mean_terms=np.array([blocks.MeanTerms.prior_mean, blocks.MeanTerms.prior_sd]),
        drift_offset=_normal(blocks.DriftOffsets)[1],
    )


def _normal(kind: type[blocks.Block]) -> tuple[float, float]:
    return float(kind.prior_mean), float(kind.prior_sd)
