"""Edges from the means alone, starting from all at once.

A few conditions cannot show one missing cause while another is missing too, so adding edges one
at a time fails. This starts with every likely cause, under a ridge that each must earn its way out
of (Tipping's relevance vector machine, JMLR 2001).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from utlvce_pm._fit.optimise import Estimate
from utlvce_pm._fit.residuals import Residuals
from utlvce_pm._fit.screening import Departures
from utlvce_pm._graphs.knowledge import Knowledge, mended
from utlvce_pm._graphs.paths import acyclic_part
from utlvce_pm._model.blocks import SLOW_WEIGHT_SD
from utlvce_pm._model.likelihood import DRIFT
from utlvce_pm._model.moments import Moments
from utlvce_pm._model.parameters import FIRST_MEAN_TERMS, Parameters, Structure
from utlvce_pm._search.costs import Costs
from utlvce_pm._search.moves import ANY_SIGNS, hits_under, one_each

_CANDIDATES, _ROUNDS = 12, 15


def from_responses(
    estimate: Estimate, knowledge: Knowledge, costs: Costs, bend: float, by_hits: Sequence[int]
) -> tuple[Structure, Parameters]:
    """One hit for each condition, and the edges that then explain the means.

    `by_hits` are signs for `one_each`. With any, a cause's change counts only where it was hit: two
    effects of one cause move together, which readily joins them, and no one change undoes that.
    """
    structure, old, moments = estimate.structure, estimate.parameters, estimate.layout.moments
    assert costs.states is not None
    sizes = moments.means / np.sqrt(moments.chance_variances)
    sizes = sizes if by_hits else Departures.of(estimate).standardised_shifts
    states = hits_under(one_each(sizes, costs.states, by_hits or ANY_SIGNS))
    kept = (states > 0) & (structure.interventions > 0) & (not structure.slow)
    states = np.ascontiguousarray(np.where(kept, structure.interventions, states))

    reach = old.lasting.total_effects.T @ old.loadings
    batches = Residuals.of_means(estimate.layout, estimate.fields).latent_means @ reach.T
    own = replace(moments, means=moments.means - batches)
    if by_hits:
        weights, evidence = _moved_by_hits(own, states > 0, knowledge, costs.edge)
    else:
        weights, evidence = _sparse_responses(own, states > 0, knowledge, bend, costs.edge / 3)
    loops = knowledge.allows_loops and not by_hits  # total effects overstate a loop's strength
    graph = mended(evidence > 0 if loops else acyclic_part(evidence), knowledge)
    weights *= graph
    shifts = np.append((own.means / moments.shift_scales[:, None])[states > 0], 0.0)
    terms = FIRST_MEAN_TERMS[DRIFT], np.log(bend**2), np.log(shifts.var() + 0.01), shifts.mean()
    unmix = np.eye(len(graph)) - weights
    return replace(structure, graph=graph, interventions=states, pairs=None), replace(
        old,
        weights=weights * (not structure.slow),
        slow_weights=weights * structure.slow,
        loadings=unmix.T @ reach,
        intercepts=np.median(own.means @ unmix, axis=0),
        mean_terms=terms,
        drift_offsets=0 * old.drift_offsets,
        pair_loadings=None,
    )


def _moved_by_hits(
    moments: Moments, hit: np.ndarray, knowledge: Knowledge, cost: float
) -> tuple[np.ndarray, np.ndarray]:
    """The total effects that the hits on each cause show clearly, and the evidence for each."""
    pushes, precisions = moments.means * hit, ~hit / moments.chance_variances
    information = pushes.T**2 @ precisions + 1e-9
    effects = pushes.T @ (moments.means * precisions) / information
    evidence = effects**2 * information
    return effects, evidence * ((evidence > cost) & ~knowledge.forbidden)


def _sparse_responses(
    moments: Moments, hit: np.ndarray, knowledge: Knowledge, bend: float, cost: float
) -> tuple[np.ndarray, np.ndarray]:
    """The weights, and the evidence for each. A `hit` mean says nothing of its causes."""
    p, clear = moments.n_variables, moments.means - moments.unclear
    weights, evidence = np.zeros((2, p, p))
    for j in range(p):
        seen = ~hit[:, j]
        x, y = clear[seen], moments.means[seen, j]
        chance = moments.mean_scales[seen, j] + moments.scatter_of_means.min() / 2
        x, y = (each - np.median(each, axis=0) for each in (x, y))
        closeness = np.abs(y / chance @ x) / np.sqrt(1 / chance @ x**2 + 1)
        closeness[knowledge.forbidden[:, j]] = -1
        causes = np.argsort(-closeness, kind="stable")[:_CANDIDATES]
        causes = causes[closeness[causes] > 0]
        slopes, variances = np.zeros(len(causes)), np.full(len(causes), SLOW_WEIGHT_SD**2)
        noise = chance + (bend * y) ** 2
        for count in range(_ROUNDS + len(causes)):
            weighted = x[:, causes].T / noise
            covariance = np.linalg.inv(weighted @ x[:, causes] + np.diag(1 / variances))
            slopes, errors = covariance @ (weighted @ y), covariance.diagonal()
            squares = slopes**2 / errors
            noise = chance + bend**2 * np.maximum(x[:, causes] ** 2 @ slopes**2, y**2)
            if count < _ROUNDS:
                variances = (slopes**2 / np.maximum(1 - errors / variances, 1e-9)).clip(1e-9, 4)
            elif len(causes) and squares.min() < cost:
                kept = np.arange(len(causes)) != squares.argmin()
                causes, variances, slopes, squares = (
                    each[kept] for each in (causes, variances, slopes, squares)
                )
            else:
                break
        weights[causes, j], evidence[causes, j] = slopes, squares
    return weights, evidence
