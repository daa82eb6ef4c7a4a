"""Reasons to distrust a fitted model. Only the check of fit gives advice, so none can conflict."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from utlvce_pm._errors import ConvergenceWarning, DataWarning, ModelWarning, UtlvceWarning, listing
from utlvce_pm._fit.optimise import Estimate, Stop
from utlvce_pm._jobs.problem import Problem
from utlvce_pm._model.latents import identifiable_latents
from utlvce_pm._model.variant import Variant
from utlvce_pm._results.fit_check import FitCheck


def with_remedy(
    check: FitCheck, problem: Problem, estimate: Estimate, variant: Variant, counts: Sequence[int]
) -> FitCheck:
    """`counts` are the numbers of latents that were chosen among; none for a given graph."""
    if check.verdict == "good":
        return check
    data, structure = problem.data, estimate.structure
    h, p = structure.n_latents, len(structure.dag)
    if any("--log auto" in str(warning) for warning in data._warnings):  # agree with that advice
        remedy = 'Some positive variables have long tails: try log="auto" (--log auto).'
    elif not counts:
        remedy = "The graph may lack edges, interventions or hidden causes: compare with discover."
    elif not variant.by_pair and len(data) > 1:
        remedy = (
            "Cuts and measurement noise are outside the paper's model: try discover with its "
            'default, interventions="any".'
        )
    elif h == counts[-1] < identifiable_latents(p) and not _vanished(estimate).any():
        remedy = f"Allow more hidden causes, such as n_latents={h + 1} (--n-latents)."
    elif not structure.noisy and problem.noise_untested:
        remedy = "Try measurement_noise=True (--measurement-noise)."
    else:
        remedy = (
            "Curved relations or feedback are the likeliest cause: plot those variables against "
            "each other, and trust the strong edges and large interventions most."
        )
    return replace(check, remedy=remedy)


def warnings_about(
    problem: Problem, estimate: Estimate, variant: Variant, check: FitCheck, counts: Sequence[int]
) -> Iterator[UtlvceWarning]:
    yield from problem.data._warnings
    if problem.data._means_only and not variant.by_pair:
        yield DataWarning(problem.data._means_only)
    h, p = estimate.structure.n_latents, problem.moments.n_variables
    vanished, is_good = _vanished(estimate), check.verdict == "good"
    # A poor fit of a given graph is what its score is there to show.
    if counts and not is_good:
        yield ModelWarning(str(check))
    advises = is_good or not counts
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
        advice = " Raise n_latents, and trust the edges that stay."
        if h == identifiable_latents(p):
            advice = " So few variables identify no more: measure others too, if you can."
        yield ModelWarning(
            f"The number of hidden causes is at its cap of {h}. There may be more, or the model "
            "may be only approximate for these data, with latents absorbing the misfit."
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
    if estimate.structure.slow:
        yield ModelWarning(
            "Within a condition the rows are mostly noise, so the graph and its weights rest on "
            "how the means differ between conditions. An edge may then stand for a longer path, or "
            "for two variables that one condition disturbed together: state those in "
            "known_interventions (--known-interventions)."
        )


def _vanished(estimate: Estimate) -> np.ndarray:
    return estimate.parameters.at_floor.sum(axis=0) > 0
