"""`sample_posterior`: uncertainty over graphs, interventions and effects."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from utlvce_pm._data.options import InputOptions, Labels
from utlvce_pm._errors import (
    ConvergenceWarning,
    InputError,
    ModelWarning,
    UtlvceWarning,
    listing,
    warn,
)
from utlvce_pm._graphs.arguments import Seed, proportion, whole_number
from utlvce_pm._graphs.paths import loops_of
from utlvce_pm._jobs.problem import Problem, check_jobs, checked_seed
from utlvce_pm._jobs.search import SearchJob, check_model, deadline_of
from utlvce_pm._model.latents import KnownPerturbations
from utlvce_pm._model.parameters import Structure
from utlvce_pm._parallel import one_thread
from utlvce_pm._posterior.inference_data import R_HAT_LIMIT
from utlvce_pm._posterior.priors import priors_of, with_terms_held
from utlvce_pm._posterior.sampler import LEAST_DRAWS, Sampler
from utlvce_pm._results.posterior import Posterior

_MOST_VALUES = 2 * 10**8  # in the weights of all draws


def sample_posterior(
    data: Any,
    environment: Labels = None,
    *,
    baseline: Hashable | None = None,
    known_interventions: Any = None,
    interventions: str = "any",
    measurement_noise: bool | str = "auto",
    feedback: bool | str = "auto",
    draws: int = 1000,
    chains: int = 4,
    edge_prior: Any = None,
    target_prior: float | None = None,
    n_latents: int | Iterable[int] | None = None,
    latent_covariance: str | KnownPerturbations = "full",
    required_edges: Any = (),
    forbidden_edges: Any = (),
    tiers: Any = (),
    max_in_degree: int | None = None,
    known_targets: Any = (),
    known_non_targets: Any = (),
    seed: Seed = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
    time_limit: float | None = None,
    **options: Unpack[InputOptions],
) -> Posterior:
    """Sample graphs, interventions, numbers of hidden causes and weights from their posterior.

    The arguments that are not listed here are those of `discover`. Each number in `n_latents` has
    the same prior probability.

    Parameters
    ----------
    feedback
        The sampler knows neither loops nor confounded pairs, and warns where `discover` finds
        them. False leaves loops out of that search.
    draws, chains
        The draws to keep from each chain, and the number of chains. Chains that disagree run on,
        up to 16 times as long for a small problem, and keep as many draws farther apart.
    target_prior
        The prior probability that a variable is a target. By default it is learnt from the data,
        and one half where `interventions` is "variance".
    time_limit
        Seconds for the search and the chains together. The chains are then cut short, with a
        warning.
    """
    check_model(interventions, measurement_noise)
    deadline = deadline_of(time_limit)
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
    if problem.feedback is True or loops_of(problem.knowledge.with_loops().required):
        raise InputError(
            "The posterior is over graphs without loops. For feedback=True, or required edges that "
            "form a loop, use stability (utlvce-pm stability)."
        )
    p, counts = problem.moments.n_variables, problem.latent_counts(n_latents)
    draws = whole_number(draws, "draws", least=LEAST_DRAWS)
    chains = whole_number(chains, "chains", least=2)
    if chains * draws * p**2 > _MOST_VALUES:
        raise InputError(
            f"{chains} chains of {draws:,} draws on {p} variables are too much to keep. Lower "
            f"chains x draws to {_MOST_VALUES // p**2:,}, or choose fewer variables."
        )
    target = None if target_prior is None else proportion(target_prior, "target_prior")
    seed = checked_seed(seed)
    check_jobs(n_jobs)

    with one_thread():
        job = SearchJob(problem, counts, interventions, measurement_noise, seed, deadline)
        found = job.search(n_jobs, progress)
        notices = list(_what_is_assumed_away(found.best.structure, problem.variables))
        found = found.recursive(problem.score) if notices else found
        result = job.conclude(found, notices)
        climber = with_terms_held(job.climber(), found.best.structure)
        priors = priors_of(climber, found.best, counts, target)
        back = np.argsort(problem.variable_order), np.argsort(problem.environment_order)
        sampler = Sampler(climber, priors, draws, back)
        sampled = sampler.run(
            found.optima,
            np.random.SeedSequence([seed, 1]).spawn(chains),
            lambda so_far: Posterior(result, so_far, {}, ()).diagnostics["r_hat"].max(),
            n_jobs,
            progress,
        )
    settings = {
        **result.settings,
        "method": "posterior",
        "draws": draws,
        "chains": chains,
        "edge_prior": result.settings.get("edge_prior"),
        "target_prior": target if problem.by_pair else target or 0.5,
    }
    posterior = Posterior(result, sampled, settings, result.warnings)
    return replace(posterior, warnings=result.warnings + warn(_warnings_about(posterior)))


def _what_is_assumed_away(best: Structure, names: list[Hashable]) -> Iterator[UtlvceWarning]:
    looped = [names[j] for loop in best.loops for j in loop]
    paired = [names[j] for j in np.unique(best.pair_ends)]
    for what, where in (("loops", looped), ("hidden causes of just two variables", paired)):
        if where:
            yield ModelWarning(
                f"The posterior assumes that there are no {what}, but the data show some among "
                f"{listing(where)}. Probabilities and effects near these variables are wrong. Use "
                "stability (utlvce-pm stability), which counts them."
            )


def _warnings_about(posterior: Posterior) -> Iterator[UtlvceWarning]:
    kept, wanted = posterior._draws.n_latents.shape[1], posterior.settings["draws"]
    if kept < wanted:
        yield ConvergenceWarning(
            f"The chains reached the time limit after {kept:,} of {wanted:,} draws each, so the "
            "probabilities may be rough. Raise time_limit (--time-limit) to let them finish."
        )
    r_hat = posterior.diagnostics["r_hat"].sort_values(ascending=False)
    if not posterior.converged:
        yield ConvergenceWarning(
            f"The chains disagree (R-hat up to {r_hat.iloc[0]:.2f}) about "
            f"{listing(r_hat.index[r_hat > R_HAT_LIMIT], 4)}, so these probabilities are rough. "
            "Take more draws, or fix n_latents."
        )
    check, replicated = posterior.predictive_check(), posterior._draws.misfits[..., 1]
    # A few hundred replicates cannot show so small a p-value alone, so the gap must be wide too.
    is_far = check["observed"] > check["replicated"] + 3 * replicated.std(axis=(0, 1))
    if len(unfit := check.index[is_far & (check["p_value"] < 0.01 / len(check))]):
        yield ModelWarning(
            f"The model does not reproduce the covariance of {listing(unfit)}, so the "
            "probabilities are too confident. Heavy tails and curved relations both do this. "
            "Consider logs, read the probabilities as a ranking, and see `stability`."
        )
