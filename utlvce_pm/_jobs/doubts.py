"""Reasons to doubt a fitted model, worded with advice."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from utlvce_pm._errors import ConvergenceWarning, ModelWarning, UtlvceWarning, listing
from utlvce_pm._fit.optimise import Estimate
from utlvce_pm._jobs.problem import Problem
from utlvce_pm._model.latents import identifiable_latents


def doubts_about(
    problem: Problem, estimate: Estimate, counts: Sequence[int] = ()
) -> Iterator[UtlvceWarning]:
    """`counts` are the numbers of latents that were chosen among."""
    yield from problem.data._doubts
    h, p = estimate.structure.n_latents, problem.moments.n_variables
    if not estimate.converged:
        yield ConvergenceWarning(
            "The fit did not converge, so its score may be too high and its weights imprecise. "
            "Try fewer hidden causes (n_latents), or latent_covariance='diagonal'."
        )
    if h > identifiable_latents(p):
        yield ModelWarning(
            f"{p} variables identify at most {identifiable_latents(p)} hidden causes, and the "
            f"model has {h}. They can stand in for edges, so weights and loadings may be "
            "arbitrary. Lower n_latents."
        )
    elif len(counts) > 1 and h == counts[-1]:
        advice = "Raise n_latents, and trust the edges that stay."
        if h == identifiable_latents(p):
            advice = "So few variables identify no more: measure others too, if you can."
        yield ModelWarning(
            f"The number of hidden causes is at its cap of {h}. There may be more, or the model "
            f"may be only approximate for these data, with latents absorbing the misfit. {advice}"
        )
    vanished = problem.in_user_order(estimate.parameters).at_floor.any(axis=0)
    if vanished.any():
        names = listing(problem.data.variables[j] for j in np.flatnonzero(vanished))
        yield ModelWarning(
            f"The noise variance of {names} is at its floor in some environment: the model "
            "explains it there without any noise of its own. That points to too many hidden "
            "causes, a missing edge or too few rows. Lower n_latents, or merge small environments."
        )
