"""`discover`: from measurements to a graph, its interventions and the number of hidden causes."""

from __future__ import annotations

import time
from collections.abc import Hashable, Iterable
from typing import Any, Unpack

from utlvce_pm._data.options import InputOptions, Labels
from utlvce_pm._errors import InputError
from utlvce_pm._graphs.arguments import Seed
from utlvce_pm._graphs.coerce import Candidates
from utlvce_pm._jobs.ges_starts import ges_graphs
from utlvce_pm._jobs.problem import Problem, check_jobs, checked_seed
from utlvce_pm._jobs.search import SearchJob, check_acyclic, check_model, deadline_of
from utlvce_pm._jobs.select import Selection
from utlvce_pm._model.latents import KnownPerturbations
from utlvce_pm._parallel import local_workers, one_thread, threads
from utlvce_pm._results.result import Result
from utlvce_pm._search.penalty import Penalty

_MOST_STARTS = 10


def discover(
    data: Any,
    environment: Labels = None,
    *,
    baseline: Hashable | None = None,
    known_interventions: Any = None,
    interventions: str = "any",
    measurement_noise: bool | str = "auto",
    feedback: bool | str = "auto",
    method: str = "search",
    n_latents: int | Iterable[int] | None = None,
    latent_covariance: str | KnownPerturbations = "full",
    required_edges: Any = (),
    forbidden_edges: Any = (),
    tiers: Any = (),
    max_in_degree: int | None = None,
    known_targets: Any = (),
    known_non_targets: Any = (),
    edge_prior: Any = None,
    start: Any = None,
    ges_environment: Hashable | None = None,
    penalty: Penalty | None = None,
    splits: int = 0,
    seed: Seed = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
    time_limit: float | None = None,
    **options: Unpack[InputOptions],
) -> Result:
    """Find the causal graph, what each environment disturbed, and the number of hidden causes.

    Parameters
    ----------
    data
        One DataFrame with an `environment` column; a list or dict with one DataFrame or 2-D
        array for each environment; an AnnData; or `Environments`.
    environment
        The column, or list of columns, that says which environment a row belongs to.
    baseline
        An environment that is known to be untouched, or a list of them. Without one, untouched
        means like most environments.
    known_interventions
        {environment: [variables]} that certainly were disturbed there, or {environment: {variable:
        kind}} with the kinds "mean", "variance", "gain" and "cut". Others may still be found.
    interventions
        "any" lets each environment change any variable's mean, variance or gain. "variance" is the
        paper's model alone: it ignores the means, and a target's variance is free everywhere.
    measurement_noise
        Whether each variable is measured with noise of its own. "auto" lets the data decide, except
        in the paper's model, which has none.
    feedback
        Whether variables may feed back on each other. With "auto" a loop enters when it raises the
        log posterior, True gives it no prior penalty beyond that of its edges, and False forbids
        it. The paper's model has none.
    method
        "search" allows for hidden causes throughout. "ges" is the paper's own procedure: greedy
        equivalence search for starting graphs, then `select` with `prune=True`.
    n_latents
        The number of hidden causes, or several to choose among. By default from 0 up to a third
        of the variables, and 10 at most.
    latent_covariance
        How the hidden causes may vary between environments: "full", "diagonal", "scalar",
        "unperturbed" or a `KnownPerturbations`.
    required_edges, forbidden_edges
        (cause, effect) pairs.
    tiers
        Lists of variables, earliest first. No edge leads from a later tier to an earlier one.
    max_in_degree
        The most parents that a variable may have.
    known_targets, known_non_targets
        Variables that certainly were, or were not, disturbed.
    edge_prior
        The prior probability of an edge: one number, a table with causes in rows and effects in
        columns, a table with the columns "cause", "effect" and "probability", or {(cause, effect):
        probability}. Each edge multiplies a graph's prior by its odds, and the data can overrule
        any. Where none is given, it is learnt from the data.
    start
        Graphs or CPDAGs, from any learner, to start from besides the method's own.
    ges_environment
        For `method="ges"`: the one environment to run GES on, or "pooled". By default it runs on
        the pooled data and on each of the five largest environments.
    penalty, splits
        For `method="ges"`: as in `select`.
    seed
        The same seed gives the same answer, with any number of workers.
    n_jobs
        The number of joblib workers; -1 is all cores. By default one, or what
        `joblib.parallel_config` says.
    progress
        Whether to show a bar. By default only for long work on a terminal or in a notebook.
    time_limit
        Seconds after which the search returns the best model so far, with a warning.
    **options
        How to treat the input, such as `columns`, `log` and `missing`: see `Environments`.

    Examples
    --------
    >>> from utlvce_pm import simulate
    >>> truth = simulate.problem()
    >>> result = discover(truth.data, environment="environment")
    >>> result.equivalence_class == truth.equivalence_class, result.n_latents
    (True, 2)
    """
    if method not in ("search", "ges"):
        raise InputError(f"method is {method!r}. Use 'search' or 'ges'.")
    if method == "search" and (splits or penalty is not None or ges_environment is not None):
        raise InputError(
            "ges_environment, penalty and splits belong to method='ges'; the default search sets "
            "its own costs. Leave them out, or pass method='ges' (--method ges)."
        )
    check_model(interventions, measurement_noise)
    if method == "ges" or interventions == "variance":
        check_acyclic(feedback)
    if method == "ges" and (
        measurement_noise is True or time_limit is not None or edge_prior is not None
    ):
        raise InputError(
            "edge_prior, measurement_noise and time_limit belong to the default search. Leave them "
            "out, or leave out method='ges' (--method ges)."
        )
    began, deadline = time.time(), deadline_of(time_limit)
    problem = Problem.of(
        data,
        environment,
        latent_covariance,
        penalty,
        by_pair=method == "search" and interventions == "any",
        options=options,
        edge_prior=edge_prior,
        feedback=feedback,
        baseline=baseline,
        known_interventions=known_interventions,
        required_edges=required_edges,
        forbidden_edges=forbidden_edges,
        tiers=tiers,
        max_in_degree=max_in_degree,
        known_targets=known_targets,
        known_non_targets=known_non_targets,
    )
    counts, seed = problem.latent_counts(n_latents), checked_seed(seed)
    check_jobs(n_jobs)
    starts = Candidates({}, []) if start is None else problem.graphs(start, _MOST_STARTS, seed)
    with one_thread(), threads(local_workers(n_jobs)):
        if method == "search":
            # The check of fit must follow, and its cost grows with the data as the reading's did.
            deadline -= min(3 * (time.time() - began), (deadline - began) / 5)
            job = SearchJob(problem, counts, interventions, measurement_noise, seed, deadline)
            return job.conclude(job.search(n_jobs, progress, starts.dags.values()), starts.warnings)
        selection = Selection.of(problem, counts, True, splits, seed)
        own = ges_graphs(problem, ges_environment, seed, n_jobs, progress)
        record = {"method": method, "ges_environment": ges_environment}
        both = Candidates(starts.dags | own.dags, starts.warnings + own.warnings)
        return selection.run(both, n_jobs, progress, record)
