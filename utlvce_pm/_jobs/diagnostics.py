"""Reasons to distrust a fitted model. Only the check of fit gives advice, so none can conflict."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from utlvce_pm._errors import ConvergenceWarning, DataWarning, ModelWarning, UtlvceWarning, listing
from utlvce_pm._fit.lone_hits import Places
from utlvce_pm._fit.optimise import Estimate, Stop
from utlvce_pm._jobs.problem import Problem
from utlvce_pm._model.latents import identifiable_latents
from utlvce_pm._model.variant import Variant
from utlvce_pm._results.fit_check import FitCheck

_MOVED, _BEYOND_CHANCE = 0.5, 5.0  # a difference of means, in standard deviations and errors


def warnings_about(
    problem: Problem, estimate: Estimate, variant: Variant, check: FitCheck, counts: Sequence[int]
) -> Iterator[UtlvceWarning]:
    yield from problem.data._warnings
    if problem.data._means_only and not variant.by_pair:
        yield DataWarning(problem.data._means_only)
    elif counts and not variant.by_pair and (moved := _moved(problem)):
        yield ModelWarning(
            f"The environments differ in the means of {listing(moved)}. The paper's model ignores "
            "that, and a condition that also cuts a variable off misleads it. Unless these are "
            'mere offsets, use discover with interventions="any", its default.'
        )
    h, p = estimate.structure.n_latents, problem.moments.n_variables
    vanished = estimate.parameters.at_floor.any(axis=0)
    # A poor fit of a given graph is what its score is there to show.
    complains = bool(counts) and _is_worth_a_warning(check, problem, estimate)
    if complains:
        yield ModelWarning(str(check))
    advises = not (complains and check._finds_fault)
    too_many = h > identifiable_latents(p)

    if estimate.stop not in (Stop.CONVERGED, Stop.TIME_LIMIT):
        yield ConvergenceWarning(
            f"The fit did not converge ({estimate.stop.value}), so its score may be too high and "
            "its weights imprecise."
            + " Try fewer hidden causes (n_latents), or latent_covariance='diagonal'."
            * advises
        )
    if too_many:
        yield ModelWarning(
            f"{p} variables identify at most {identifiable_latents(p)} hidden causes, and the "
            f"model has {h}. They can stand in for edges, so weights and loadings may be "
            "arbitrary. Lower n_latents."
        )
    elif len(counts) > 1 and h == counts[-1]:
        advice = (
            " Raise n_latents, and trust the edges that stay; or name any donors or batches in "
            "covariates= (--covariates)."
        )
        if h == identifiable_latents(p):
            advice = " So few variables identify no more: measure others too, if you can."
        yield ModelWarning(
            f"The number of hidden causes is at its cap of {h}. There may be more, or the model "
            "may be only approximate for these data, with hidden causes absorbing the misfit."
            + advice
            * (advises and estimate.converged and not vanished.any())
        )
    if vanished.any():
        names = listing(problem.variables[j] for j in np.flatnonzero(vanished))
        yield ModelWarning(
            f"The noise variance of {names} is at its floor in some environment: the model "
            "explains it there without any noise of its own. That points to too many hidden "
            "causes, a missing edge or too few rows."
            + " Lower n_latents, or merge small environments."
            * advises
        )
    if counts and (guessed := _guessed(problem, estimate)):
        yield ModelWarning(
            f"The shift in {listing(guessed)} is so faint that it more likely lies at another "
            "variable than at the one listed. It is listed because conditions like these "
            "usually hit one variable. Judge those rows by their evidence, or get probabilities "
            "from sample_posterior (utlvce-pm posterior)."
        )
    if estimate.structure.slow:
        yield ModelWarning(
            "Within a condition the rows are mostly noise, so the graph and its weights rest on "
            "how the means differ between conditions. An edge may then stand for a longer path, or "
            "for two variables that one condition disturbed together"
            + ": state those in known_interventions (--known-interventions)" * advises
            + "."
        )


def _moved(problem: Problem) -> list[Hashable]:
    offsets, rows = np.abs(problem.moments.means), problem.moments.measured
    is_clear = (offsets > _MOVED) & (offsets**2 * rows > _BEYOND_CHANCE**2)
    return [problem.variables[j] for j in np.flatnonzero(is_clear.any(axis=0))]


def _guessed(problem: Problem, estimate: Estimate) -> list[Hashable]:
    """The conditions whose own data give their one shift less than even odds of being in place."""
    places = Places.of(estimate)
    is_known = problem.knowledge.known_interventions[places.conditions, places.variables]
    unsure = places.conditions[(places.odds.sum(axis=1) > 2) & ~is_known]
    return [problem.data.names[e] for e in np.sort(problem.environment_order[unsure])]


def _is_worth_a_warning(check: FitCheck, problem: Problem, estimate: Estimate) -> bool:
    """The summary gives every verdict. A warning needs a reason to doubt the graph."""
    if check.verdict == "undetermined":  # and the rows do not even determine one covariance
        return bool((problem.data.sizes - 1).sum() <= problem.moments.n_variables)
    if estimate.structure.free_means:  # the graph does not rest on them
        return check._misses_covariances or bool(check.curved_pairs)
    return check._finds_fault
