"""`fit`: the parameters and score of one given graph."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np

from utlvce_pm._data.options import InputOptions, Labels
from utlvce_pm._fit.optimise import Estimate
from utlvce_pm._fit.regularisers import prior_on_variances, prior_to_report
from utlvce_pm._fit.restarts import best_fit
from utlvce_pm._fit.score import Point
from utlvce_pm._fit.terms import with_best_terms
from utlvce_pm._graphs.arguments import Seed, generator
from utlvce_pm._jobs.problem import Problem
from utlvce_pm._jobs.report import report, unshrunk
from utlvce_pm._model.latents import KnownPerturbations
from utlvce_pm._model.parameters import Structure
from utlvce_pm._parallel import one_thread
from utlvce_pm._results.fit import Fit
from utlvce_pm._search.penalty import Penalty


def fit(
    data: Any,
    dag: Any,
    targets: Any = None,
    n_latents: int = 2,
    latent_covariance: str | KnownPerturbations = "full",
    *,
    environment: Labels = None,
    interventions: Any = None,
    measurement_noise: bool = False,
    feedback: bool | str = "auto",
    confounded_pairs: Any = (),
    penalty: Penalty | None = None,
    seed: Seed = 0,
    **options: Unpack[InputOptions],
) -> Fit:
    """Fit and score one graph: the paper's Algorithm 0, as the MAP estimate under flat priors.

    With `interventions` it is the wider model instead, which also explains the means, and which has
    weak priors on its variances.

    Parameters
    ----------
    data, environment, latent_covariance, **options
        As in `discover`.
    dag
        A networkx DiGraph, a list of (cause, effect) pairs, or an adjacency array or DataFrame
        whose rows are causes.
    targets
        The variables whose noise may differ between environments. None means all of them, or
        none if `interventions` are given. A single environment has none.
    n_latents
        The number of hidden causes.
    interventions
        What each environment disturbed: {environment: {variable: kind}} with the kinds "mean",
        "variance", "gain" and "cut", or a table such as `Result.interventions`. In {environment:
        [variables]} the mean, the variance and the gain are all free.
    measurement_noise
        Whether each variable is measured with noise of its own.
    feedback
        Whether the graph may have loops. With "auto" it may if `interventions` are given. An edge
        that is listed in both directions is then a loop.
    confounded_pairs
        Pairs of variables that share a hidden cause of their own.
    penalty
        What `score` adds to the loss.
    seed
        For the extra starts that are tried when the first looks like a poor minimum.

    Examples
    --------
    >>> from utlvce_pm import simulate
    >>> truth = simulate.problem()
    >>> fitted = fit(truth.data, truth.dag, truth.targets, environment="environment")
    >>> fitted.converged, bool((fitted.weights - truth.weights).abs().max(axis=None) < 0.1)
    (True, True)
    """
    by_pair = interventions is not None
    problem = Problem.of(
        data,
        environment,
        latent_covariance,
        penalty,
        by_pair=by_pair,
        options=options,
        feedback=feedback,
    )
    structure = problem.structure(
        dag, targets, n_latents, interventions, measurement_noise, confounded_pairs
    )
    with one_thread():
        return report(problem, *fitted(problem, structure, generator(seed)))


def fitted(
    problem: Problem, structure: Structure, rng: np.random.Generator
) -> tuple[Estimate, Point | None]:
    """With the score's mode, unless it is the paper's model, whose fit does not need that."""
    if not problem.by_pair:
        layout = problem.layout(structure)
        return best_fit(layout, rng, prior_to_report(layout, False)), None
    score = problem.score
    layout = score.layout(structure)
    start = best_fit(layout, rng, prior_on_variances(layout)).parameters
    best = with_best_terms(score, score(structure, start))
    mode = score.exactly(best.structure, best.parameters).point
    return unshrunk(problem, mode), mode
