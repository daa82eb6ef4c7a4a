"""`stability`: repeat the search on random parts of the rows, and count what comes back."""

from __future__ import annotations

import time
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np

from utlvce_pm._data.environments import Environments
from utlvce_pm._data.options import InputOptions, Labels
from utlvce_pm._data.subsample import subsample, subsample_sizes
from utlvce_pm._errors import (
    ConvergenceWarning,
    DataWarning,
    InputError,
    UtlvceWarning,
    listing,
    quiet,
    warn,
)
from utlvce_pm._graphs.arguments import Seed, proportion, whole_number
from utlvce_pm._graphs.paths import loop_edges
from utlvce_pm._jobs.problem import Problem, check_jobs, checked_seed
from utlvce_pm._jobs.search import SearchJob, check_acyclic, check_model, deadline_of
from utlvce_pm._model.latents import KnownPerturbations
from utlvce_pm._model.moments import Moments
from utlvce_pm._parallel import Broadcast, one_thread, progress_bar
from utlvce_pm._results.stability import Stability

# The edges' shares and the relations of `Stability`, the disturbed pairs, the number of latents.
_Findings = tuple[np.ndarray, np.ndarray, int]


def stability(
    data: Any,
    environment: Labels = None,
    *,
    resamples: int = 50,
    fraction: float = 0.5,
    baseline: Hashable | None = None,
    known_interventions: Any = None,
    interventions: str = "any",
    measurement_noise: bool | str = "auto",
    feedback: bool | str = "auto",
    n_latents: int | Iterable[int] | None = None,
    latent_covariance: str | KnownPerturbations = "full",
    required_edges: Any = (),
    forbidden_edges: Any = (),
    tiers: Any = (),
    max_in_degree: int | None = None,
    known_targets: Any = (),
    known_non_targets: Any = (),
    edge_prior: Any = None,
    seed: Seed = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
    time_limit: float | None = None,
    **options: Unpack[InputOptions],
) -> Stability:
    """Count how often `discover` finds each edge and intervention in random parts of the rows.

    The arguments that are not listed here are those of `discover`.

    Parameters
    ----------
    resamples
        The number of subsamples. Each is searched afresh, by one of the `n_jobs` workers.
    fraction
        The share of each environment's rows in a subsample. Halves vary about as much as a repeat
        of the whole experiment would. Larger parts miss fewer faint edges, but agree too well.
    time_limit
        Seconds for all the searches together. Those that have not finished by then are left out,
        with a warning.

    Examples
    --------
    >>> from utlvce_pm import simulate
    >>> truth = simulate.experiment(simulate.chain(5), interventions={"ko": {"x2": "cut"}})
    >>> found = stability(truth.data, "environment", baseline="control", resamples=3)
    >>> float(found.intervention_frequency.at["ko", "x2"])
    1.0
    """
    check_model(interventions, measurement_noise)
    if interventions == "variance":
        check_acyclic(feedback)
    resamples = whole_number(resamples, "resamples", least=2)
    fraction, deadline = proportion(fraction, "fraction"), deadline_of(time_limit)
    problem = Problem.of(
        data,
        environment,
        latent_covariance,
        by_pair=interventions == "any",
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
    _check_sizes(problem.data, fraction)

    job = SearchJob(problem, counts, interventions, measurement_noise, seed, deadline)
    with one_thread():
        result = job.conclude(job.search(n_jobs, progress))
    seeds = np.random.SeedSequence([seed, 2]).generate_state(resamples).tolist()
    # Quiet here too, as workers that are threads share the filters and restore them out of turn.
    with quiet(), progress_bar(progress, "Resampling", resamples, "subsamples") as bar:
        answers = Broadcast(job).run_all(partial(_findings, fraction), seeds, n_jobs, bar)
    if not (finished := [answer for answer in answers if answer is not None]):
        raise InputError(
            f"No subsample was searched within the time limit of {time_limit} seconds. Raise "
            "time_limit (--time-limit), or call discover for the best answer in that time."
        )

    edges, disturbed, latents = zip(*finished, strict=True)
    shares = np.minimum(np.round(sum(edges) / len(edges), 12), 1)
    return Stability(
        result,
        shares[0],
        np.array(disturbed),
        np.array(latents),
        {**result.settings, "method": "stability", "resamples": resamples, "fraction": fraction},
        result.warnings + warn(_warnings(problem.data, fraction, len(finished), resamples)),
        _relations=shares[1:],
    )


def _findings(fraction: float, job: SearchJob, seed: int) -> _Findings | None:
    """None if the time ran out. Nothing is taken from the answer on all rows, not even a start."""
    if time.time() > job.deadline:
        return None
    whole = job.problem
    part = subsample(whole.data, fraction, seed, whole.environment_order)
    moments = Moments.of(part).permuted(whole.variable_order, whole.environment_order)
    job = replace(job, problem=replace(whole, data=part, moments=moments), seed=seed)
    with quiet():
        found = job.search(1, False)
        if found.out_of_time:
            return None
        result = job.conclude(found)
    graph, pairs = result.fit._structure.graph, result.fit._structure.pairs
    edges = result.equivalence_class._edge_frequencies() + (graph & ~result._dag)
    in_loop, nothing = loop_edges(graph), np.zeros(graph.shape)
    looped = np.diag(in_loop.any(axis=0))
    relations = [edges, graph & graph.T, looped, nothing if pairs is None else pairs]
    return np.array(relations, dtype=float), result.fit._disturbances.reported > 0, result.n_latents


def _check_sizes(data: Environments, fraction: float) -> None:
    rows, needed = subsample_sizes(data.sizes, fraction).sum(), len(data.variables) + len(data)
    if rows == data.sizes.sum():
        raise InputError(
            "No environment has the four rows that it takes to leave some out. Use "
            "sample_posterior instead."
        )
    if rows < needed:
        raise InputError(
            f"A subsample would have {rows:,} rows, and these variables and environments need "
            f"{needed:,}. Raise fraction (--fraction), or use sample_posterior instead."
        )


def _warnings(
    data: Environments, fraction: float, done: int, wanted: int
) -> Iterator[UtlvceWarning]:
    if done < wanted:
        yield ConvergenceWarning(
            f"The time limit came after {done:,} of {wanted:,} subsamples, so the frequencies are "
            "rough. Raise time_limit (--time-limit) to let them finish."
        )
    if len(whole := np.flatnonzero(subsample_sizes(data.sizes, fraction) == data.sizes)):
        yield DataWarning(
            f"Environment {listing(data.names[e] for e in whole)} has too few rows to leave any "
            "out, so what it shows looks more stable than it is. Use sample_posterior for that."
        )
