"""`discover`: from measurements to a graph, its targets and the number of hidden causes."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from utlvce_pm._errors import InputError, UtlvceWarning, warn
from utlvce_pm._fit.restarts import polished
from utlvce_pm._graphs.arguments import Seed
from utlvce_pm._graphs.coerce import Candidates
from utlvce_pm._graphs.paths import mended
from utlvce_pm._jobs.doubts import doubts_about
from utlvce_pm._jobs.ges_starts import ges_graphs
from utlvce_pm._jobs.problem import Problem, check_jobs, checked_seed
from utlvce_pm._jobs.select import Selection
from utlvce_pm._model.latents import KnownPerturbations
from utlvce_pm._model.parameters import Structure
from utlvce_pm._parallel import one_thread, progress_bar
from utlvce_pm._results.result import Result
from utlvce_pm._search.climb import Climber, Scored
from utlvce_pm._search.costs import Costs
from utlvce_pm._search.explore import explore
from utlvce_pm._search.faint_latents import without_faint_latents
from utlvce_pm._search.penalty import Penalty

_MOST_STARTS = 10


def discover(
    data: Any,
    environment: Hashable | None = None,
    *,
    method: str = "search",
    n_latents: int | Iterable[int] | None = None,
    latent_covariance: str | KnownPerturbations = "full",
    required_edges: Any = (),
    forbidden_edges: Any = (),
    tiers: Any = (),
    max_in_degree: int | None = None,
    known_targets: Any = (),
    known_non_targets: Any = (),
    start: Any = None,
    ges_environment: Hashable | None = None,
    penalty: Penalty | None = None,
    splits: int = 0,
    seed: Seed = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Result:
    """Find the causal graph, the disturbed variables and the number of hidden causes.

    Parameters
    ----------
    data
        One DataFrame with an `environment` column; a list or dict with one DataFrame or 2-D
        array for each environment; or `Environments`.
    environment
        The column that says which environment a row belongs to.
    method
        "search" is the latent-aware search. "ges" is the paper's own procedure: greedy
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
    problem = Problem.of(
        data,
        environment,
        latent_covariance,
        penalty,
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
    with one_thread():
        if method == "search":
            found = search(problem, counts, seed, n_jobs, progress, starts.dags.values())
            return conclude(problem, found[0], counts, seed, starts.doubts)
        selection = Selection.of(problem, counts, True, splits, seed)
        own = ges_graphs(problem, ges_environment, seed, n_jobs, progress)
        record = {"method": method, "ges_environment": ges_environment}
        both = Candidates(starts.dags | own.dags, starts.doubts + own.doubts)
        return selection.run(both, n_jobs, progress, record)


def search(
    problem: Problem,
    counts: Sequence[int],
    seed: int,
    n_jobs: int | None,
    progress: bool | None,
    starts: Iterable[np.ndarray] = (),
) -> list[Scored]:
    """The local optima of the default search, the best first."""
    climber, knowledge = climber_of(problem), problem.knowledge
    given = [Structure(mended(dag, knowledge), ~knowledge.known_non_targets, 0) for dag in starts]
    with progress_bar(progress, "Searching", None, "starts") as bar:
        sequence = np.random.SeedSequence(seed)
        return explore(climber, counts, sequence, starts=given, n_jobs=n_jobs, bar=bar)


def climber_of(problem: Problem) -> Climber:
    moments = problem.moments.unbiased().shrunk(1)
    return Climber(moments, problem.form, problem.knowledge, Costs.of(moments, problem.form))


def conclude(
    problem: Problem,
    best: Scored,
    counts: Sequence[int],
    seed: int,
    doubts: Iterable[UtlvceWarning] = (),
) -> Result:
    """Refit the winner on the statistics as they are, and report it."""
    estimate = polished(problem.layout(best.structure), best.estimate.parameters)
    estimate = without_faint_latents(estimate, counts)
    return Result(
        problem.report(estimate, warn([*doubts, *doubts_about(problem, estimate, counts)])),
        problem.outward(problem.knowledge.forbidden),
        problem.settings(method="search", n_latents=list(counts), seed=seed),
    )
