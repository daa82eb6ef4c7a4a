"""Propose loops and confounded pairs, which no search over causal orders can reach."""

from __future__ import annotations

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from utlvce_pm._fit.residuals import Residuals
from utlvce_pm._fit.score import Point, Score
from utlvce_pm._graphs.interventions import VARIANCE
from utlvce_pm._graphs.knowledge import Knowledge
from utlvce_pm._model.layout import Layout
from utlvce_pm._model.likelihood import BEND
from utlvce_pm._model.parameters import Parameters, Structure
from utlvce_pm._search.remixing import Equations, sweep

# Each step is (softness, the factor on a pair's cost). A soft cost sees past local optima, and a
# dear pair keeps a loop from being taken for one.
_SCHEDULES = (((1, 1),), ((1, 10), (1, 1)), ((30, 100), (5, 20), (1, 10), (1, 1)))
_MOST_SWEEPS = 8


def remixed(
    score: Score, knowledge: Knowledge, point: Point, cost: float, rng: np.random.Generator
) -> Iterator[tuple[Structure, Parameters]]:
    """Sparser ways to write a model, the sparsest first. `cost` is that of an edge.

    Their interventions are still the model's own.
    """
    structure, model = point.structure, _untouched(point)
    layout, p = score.layout(structure), len(structure.graph)
    pair_cost = score.occam(structure).pair - 2 * score.prior.pair_odds(
        len(structure.pair_ends) + 2
    )
    start, found = _equations(layout, point.parameters, model), []
    for schedule in _SCHEDULES:
        equations = deepcopy(start)
        for softness, factor in schedule:
            for _ in range(_MOST_SWEEPS):
                gain = sweep(
                    equations, cost, factor * pair_cost, softness * cost, rng.permutation(p)
                )
                if gain < cost / 4:
                    break
        equations = equations._replace(residuals=np.empty((0, 0)))  # they are as large as the data
        found.append((_cost_of(equations, cost, pair_cost), equations))
    seen, bar = {structure.key}, _cost_of(start, cost, pair_cost) - cost / 2
    del start
    for value, equations in sorted(found, key=lambda each: each[0]):
        if value < bar:
            made, parameters = _solved(equations, structure, model, knowledge, cost / 2)
            is_allowed = knowledge.allows(made.graph) and (knowledge.allows_loops or not made.loops)
            if made.key not in seen and is_allowed and parameters.is_stable:
                seen.add(made.key)
                yield made, parameters


def _untouched(point: Point) -> Parameters:
    """With each variable's usual noise in every environment, and no gain changed."""
    parameters, tied = point.parameters, point.structure.interventions & VARIANCE == 0
    usual = np.nanmedian(np.where(tied | ~tied.any(axis=0), parameters.noise, np.nan), axis=0)
    ones = np.ones(tied.shape)
    return replace(parameters, noise=usual * ones, gains=ones)


def _spreads(model: Parameters) -> np.ndarray:
    return np.sqrt(model.noise[0] + (model.local_loadings**2).sum(axis=1))


def _equations(layout: Layout, fitted: Parameters, model: Parameters) -> Equations:
    moments, x, spreads = layout.moments, layout.fields(layout.pack(fitted)), _spreads(model)
    (p, h), m = model.loadings.shape, moments.n_environments
    unmix, loadings = (np.eye(p) - model.weights.T), model.loadings
    rows = Residuals.of_rows(layout, x)
    # What is not known of the latents adds to each variance, as h further rows would.
    values, axes = np.linalg.eigh(rows.latent_variances.T * moments.sizes[:, None, None])
    unknown = axes * np.sqrt(values.clip(0))[:, None]  # rounding can leave one below zero
    starts, explained = moments.starts + h * np.arange(m + 1), moments.explained(model.weights)
    residuals, variances = np.empty((p, starts[-1])), np.empty((p, m))
    for e, own in enumerate(moments.spans):
        left = moments.factor[:, own] - explained[:, own] - loadings @ rows.latents[:, own]
        left = np.hstack([left, loadings @ unknown[e]]) / (
            spreads[:, None] * moments.sizes[e] ** 0.5
        )
        residuals[:, starts[e] : starts[e + 1]], variances[:, e] = left, np.vecdot(left, left)

    shifts = np.zeros((p, m))
    if moments.models_means:
        latents = Residuals.of_means(layout, x).latents
        shifts = unmix @ moments.means.T - loadings @ latents - model.intercepts[:, None]
        chance = moments.mean_scales.mean(axis=1) * (1 + np.median(model.errors / spreads**2))
        chance += np.median(model.drifts / spreads**2)
        chance += np.exp(model.mean_terms[BEND]) * (moments.means**2).max(axis=1)
        shifts /= np.outer(spreads, np.sqrt(chance))

    unmix, local = unmix / spreads[:, None], model.local_loadings / spreads[:, None]
    coefficients = unmix * np.sqrt(moments.total / (unmix**2).sum(axis=0))
    correlations = local @ local.T * (1 - np.eye(p)) * np.sqrt(moments.total)
    return Equations(
        np.eye(p),
        np.ascontiguousarray(np.hstack([coefficients, correlations, shifts])),
        residuals,
        variances,
        starts,
        # Measurement noise is in these variances too.
        moments.sizes / np.median(moments.dispersion) * (not layout.structure.noisy),
        moments.total,
        float(2 * np.log(m)),
    )


def _evidence(equations: Equations) -> list[np.ndarray]:
    """For the coefficients, the correlations and the disturbances, in squared standard errors."""
    p, ratios = len(equations.entries), np.maximum(equations.variances, 1e-9)
    coefficients, correlations, shifts = np.split(equations.entries**2, [p, 2 * p], axis=1)
    return [coefficients, correlations, shifts + equations.sizes * (ratios - 1 - np.log(ratios))]


def _cost_of(equations: Equations, cost: float, pair_cost: float) -> float:
    *others, of_hits = _evidence(equations)
    parts = *others, (of_hits - equations.chance).clip(0)
    counts = [(sizes / (sizes + cost)).sum() for sizes in parts]
    return float(np.dot(counts, [cost, pair_cost / 2, cost]))


def _solved(
    equations: Equations, structure: Structure, model: Parameters, knowledge: Knowledge, bar: float
) -> tuple[Structure, Parameters]:
    """Solve each equation for one variable, and keep the entries with more evidence than `bar`.

    The largest product of own coefficients gives the least feedback, and so a stable system.
    """
    p, (of_edges, of_pairs, of_hits) = len(structure.graph), _evidence(equations)
    named = (of_hits > bar).astype(float) @ knowledge.known_interventions
    breaches = (of_edges > bar).astype(float) @ knowledge.forbidden
    own = linear_sum_assignment(np.log(of_edges + 1e-9) + 3 * (named - breaches), maximize=True)[1]
    order = np.argsort(own)
    mixture = equations.mixture[order] / _spreads(model)
    unmix = mixture @ (np.eye(p) - model.weights.T)
    spreads = 1 / unmix.diagonal()  # of the new noises, with the sign that the equations take
    mixture, weights = mixture * spreads[:, None], np.eye(p) - (unmix * spreads[:, None]).T

    graph = (bar < of_edges[order].T) & ~knowledge.forbidden | knowledge.required
    pairs = of_pairs[np.ix_(order, order)] > 2 * bar
    correlations = equations.entries[np.ix_(order, p + order)] / np.sqrt(equations.rows) * pairs
    local = np.sqrt(np.abs(correlations)) * np.where(np.tri(p) > 0, np.sign(correlations), 1)
    noise = np.maximum(1 - (local**2).sum(axis=1), 0.1) * spreads**2
    return replace(structure, graph=graph, pairs=pairs if pairs.any() else None), replace(
        model,
        weights=weights * graph,
        loadings=mixture @ model.loadings,
        intercepts=mixture @ model.intercepts,
        noise=noise * model.gains,
        pair_loadings=local * spreads[:, None] if pairs.any() else None,
    )
