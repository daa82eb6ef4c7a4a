"""The public face of an estimate: in the user's order, with its check of fit and its warnings."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from utlvce_pm._errors import ModelWarning, UtlvceWarning, warn
from utlvce_pm._fit.disturbances import Disturbances
from utlvce_pm._fit.objective import loss_at
from utlvce_pm._fit.optimise import Estimate
from utlvce_pm._fit.regularisers import prior_to_report
from utlvce_pm._fit.restarts import polished
from utlvce_pm._fit.score import Point
from utlvce_pm._fit.starts import canonical_latents
from utlvce_pm._jobs.checking import checked
from utlvce_pm._jobs.diagnostics import warnings_about
from utlvce_pm._jobs.problem import Problem
from utlvce_pm._model.variant import Variant
from utlvce_pm._results.fit import Fit
from utlvce_pm._search.penalty import Penalty

_UNSTABLE = (
    "A change grows as it goes round the fitted loops, so they have no stable equilibrium and the "
    "effects mean little. Some of their edges probably point the wrong way: compare with discover."
)


def unshrunk(problem: Problem, mode: Point, deadline: float = np.inf) -> Estimate:
    """The parameters to report: those of `mode`, without the priors that shrink its weights."""
    structure = mode.structure
    layout = problem.score.layout(structure) if problem.by_pair else problem.layout(structure)
    prior = prior_to_report(layout, problem.by_pair)
    return polished(layout, mode.parameters, prior, deadline)


def report(
    problem: Problem,
    estimate: Estimate,
    mode: Point | None = None,
    counts: Sequence[int] = (),
    others: Iterable[UtlvceWarning] = (),
) -> Fit:
    """`mode` is where the score was taken, if it was. `counts` are the numbers of latents that a
    search chose among, and `others` its warnings."""
    moments, form, knowledge = problem.moments, problem.form, problem.knowledge
    structure, parameters, by_pair = estimate.structure, estimate.parameters, problem.by_pair
    variant = Variant(by_pair, estimate.layout.moments.models_means, knowledge.baseline)

    check = checked(problem, estimate, counts)
    states = structure.interventions
    main = (states > 0) & ((states > 0).cumsum(axis=0) == 1) & knowledge.known_targets
    known = knowledge.known_interventions | (main & by_pair)
    approximate = structure.slow or check._misses_covariances
    approximate |= structure.trust < np.inf and check.misfit > 0  # beyond what heavy tails explain
    disturbances = Disturbances.of(estimate, variant, known, approximate)
    if structure.loops and not parameters.is_stable:
        others = [*others, ModelWarning(_UNSTABLE)]
    messages = warn([*others, *warnings_about(problem, estimate, variant, check, counts)])

    variables, environments = (
        np.argsort(problem.variable_order),
        np.argsort(problem.environment_order),
    )
    if knowledge.baseline is not None:
        variant = replace(variant, baseline=int(problem.environment_order[knowledge.baseline]))
    if mode is not None:
        back = variables, environments
        mode = Point(structure.permuted(*back), mode.parameters.permuted(*back), mode.score)
    return Fit(
        problem.data,
        form.permuted(environments),
        structure.permuted(variables, environments),
        canonical_latents(moments, form, parameters).permuted(variables, environments),
        loss=loss_at(moments, form, structure, parameters) + moments.loss_offset,
        penalty=Penalty(*problem.penalty._filled(moments)),
        converged=estimate.converged,
        warnings=(*problem.data._notices, *messages),
        check=check,
        _variant=variant,
        _mode=mode,
        _edge_odds=None if problem.edge_odds is None else problem.outward(problem.edge_odds),
        _disturbances=disturbances.permuted(variables, environments),
    )
