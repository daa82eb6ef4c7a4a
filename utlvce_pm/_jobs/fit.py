"""`fit`: the parameters and score of one given graph."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

from utlvce_pm._errors import warn
from utlvce_pm._fit.restarts import best_fit
from utlvce_pm._graphs.arguments import Seed, generator
from utlvce_pm._jobs.doubts import doubts_about
from utlvce_pm._jobs.problem import Problem
from utlvce_pm._model.latents import KnownPerturbations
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
    environment: Hashable | None = None,
    penalty: Penalty | None = None,
    seed: Seed = 0,
) -> Fit:
    """Fit and score one graph: the paper's Algorithm 0, as the MAP estimate under flat priors.

    Parameters
    ----------
    data, environment, latent_covariance
        As in `discover`.
    dag
        A networkx DiGraph, a list of (cause, effect) pairs, or an adjacency array or DataFrame
        whose rows are causes.
    targets
        The variables whose noise may differ between environments. None means all of them. A
        single environment has none.
    n_latents
        The number of hidden causes.
    penalty
        What `score` adds to the loss.
    seed
        For the extra starts that are tried when the first gives reason for doubt.

    Examples
    --------
    >>> from utlvce_pm import simulate
    >>> truth = simulate.problem()
    >>> fitted = fit(truth.data, truth.dag, truth.targets, environment="environment")
    >>> fitted.converged, bool((fitted.weights - truth.weights).abs().max(axis=None) < 0.1)
    (True, True)
    """
    problem = Problem.of(data, environment, latent_covariance, penalty)
    structure = problem.structure(dag, targets, n_latents)
    with one_thread():
        estimate = best_fit(
            problem.layout(structure.permuted(problem.variable_order)), generator(seed)
        )
        return problem.report(estimate, warn(doubts_about(problem, estimate)))
