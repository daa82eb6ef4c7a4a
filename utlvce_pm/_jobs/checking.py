"""Run the check of fit, and name the cause of a misfit by the evidence for it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from utlvce_pm._fit.bends import Bends
from utlvce_pm._fit.mean_misfit import MeanMisfit
from utlvce_pm._fit.misfit import Misfit
from utlvce_pm._fit.optimise import Estimate
from utlvce_pm._graphs.interventions import MEAN
from utlvce_pm._jobs.problem import Problem
from utlvce_pm._model.latents import identifiable_latents
from utlvce_pm._model.layout import Layout
from utlvce_pm._results.fit_check import FitCheck

# Words by which a warning of the input stage is known, and the fault that it reports.
_TAILS = "skew or heavy tails"
_FAULTS = {
    "--missing-values": "the value that may stand for a missing one",
    "duplicates of earlier rows": "the duplicated rows",
    "shares of a total": "the fixed total",
    "counter or an identifier": "the counter",
    "number of a batch": "the batch column",
    "autocorrelated": "the autocorrelation",
    "is binary": "the binary columns",
    _TAILS: "the skew or heavy tails",
}
_MEMORY, _CHANCE = 0.2, 4.0  # a correlation of successive rows; standard errors
_CONFINED = 0.4  # of the squared misfit, in as many pairs as half the variables
_VALIDATE = "ut.validate (utlvce-pm validate) measures how well the graph predicts."


def checked(problem: Problem, estimate: Estimate, counts: Sequence[int]) -> FitCheck:
    """`counts` are the numbers of latents that were chosen among; none for a given graph."""
    data, structure, parameters = problem.data, estimate.structure, estimate.parameters
    in_full = Layout(problem.moments.unbiased(), problem.form, replace(structure, trust=np.inf))
    misfit = Misfit.of(Estimate.at(in_full, parameters))
    has_means = problem.by_pair and data._provenance.get("means", True)
    means, blocks = MeanMisfit.of(estimate) if has_means else None, _blocks(problem)
    bends = Bends.of(blocks, parameters.weights, structure.interventions & MEAN == 0)
    check = FitCheck._of(misfit, problem.variables, problem.environments, means, bends)
    if check.verdict == "undetermined" and _TAILS in " ".join(map(str, data._warnings)):
        return replace(check, remedy="Heavy tails hide it: follow the warning on the data first.")
    if check.verdict == "undetermined":
        return replace(
            check, remedy=f"Add replicates if you can. {_VALIDATE * (len(data) > 2)}".strip()
        )
    if not check._finds_fault:
        return check
    remedy = _of_the_rows(problem, bends, blocks) or _of_the_model(
        problem, estimate, counts, check, misfit
    )
    return replace(check, remedy=remedy)


def _blocks(problem: Problem) -> list[np.ndarray]:
    """Each environment's standardised rows, if they were kept."""
    if (rows := problem.data._rows) is None:
        return []
    scale = problem.moments.scale
    return [rows[e][:, problem.variable_order] / scale for e in problem.environment_order]


def _of_the_rows(problem: Problem, bends: Bends, blocks: Sequence[np.ndarray]) -> str:
    """A cause that the rows themselves show, or "". Advice is given once."""
    data = problem.data
    given = " ".join(map(str, data._warnings))
    faults = [fault for words, fault in _FAULTS.items() if words in given]
    of_scale = bends.of_scale and not data.ranks
    if bends.pairs and not of_scale and "--log auto" not in given:
        first = " Follow the warning on the data first." * bool(faults)
        return (
            "Straight lines cannot follow those curves, so weights there are average slopes, and "
            f"false edges or hidden causes may stand in for the rest: plot each pair.{first}"
        )
    if faults:
        return f"The likeliest cause is {faults[0]}: follow the warning on the data first."
    if of_scale:
        return (
            "The curves vanish when only the order of the values is used, so the readings are on a "
            "nonlinear scale: pass ranks=True (--ranks)."
        )
    if data.serial is False and (memory := _memory(blocks)):
        return (
            f"Successive rows are correlated ({memory:.2f}). For a time series pass serial=True "
            "(--serial); if they come in batches, name those in covariates= (--covariates)."
        )
    return ""


def _memory(blocks: Sequence[np.ndarray]) -> float:
    """The typical variable's correlation between successive rows, or 0 if it is slight."""
    centred = [rows - rows.mean(axis=0) for rows in blocks if len(rows) > 1]
    if not centred:
        return 0.0
    lagged = sum((x[1:] * x[:-1]).sum(axis=0) for x in centred)
    memory = float(np.median(lagged / np.maximum(sum((x**2).sum(axis=0) for x in centred), 1e-12)))
    return memory if memory > max(_MEMORY, _CHANCE / sum(map(len, centred)) ** 0.5) else 0.0


def _of_the_model(
    problem: Problem, estimate: Estimate, counts: Sequence[int], check: FitCheck, misfit: Misfit
) -> str:
    structure, (m, p) = estimate.structure, problem.moments.means.shape
    h, has_floor = structure.n_latents, estimate.parameters.at_floor.any()
    if not counts:
        return "The graph may lack edges, interventions or hidden causes: compare with discover."
    if not problem.by_pair and m > 1:
        return (
            "Cuts and measurement noise are outside the paper's model: try discover with its "
            'default, interventions="any".'
        )
    if not check._misses_covariances:
        return (
            "Variables move in ways that the graph does not pass on: along edges that these rows "
            "cannot show, or with batches or broad treatments. If batches cut across the "
            f"environments, name them in covariates= (--covariates). {_VALIDATE}"
        )
    if h == counts[-1] < identifiable_latents(p) and not has_floor:
        return (
            f"Allow more hidden causes, such as n_latents={h + 1} (--n-latents), or name any that "
            "you recorded, such as donors or batches, in covariates= (--covariates)."
        )
    if not structure.noisy and problem.noise_untested:
        return "Measurement noise was left out: try measurement_noise=True (--measurement-noise)."
    worst = np.sort(misfit.by_pair, axis=None)[-p:]  # each pair is there twice
    if worst @ worst < _CONFINED * p * (p - 1) * misfit.overall**2:
        return (
            "The misfit is spread over many pairs, as when the rows mix donors, batches or other "
            "groups: name the columns that record those in covariates= (--covariates)."
        )
    if problem.feedback is False and m > 1:
        return (
            "The misfit lies in few places, as that of a feedback loop does, and loops were "
            "forbidden: try discover with feedback='auto' (--feedback auto)."
        )
    return (
        "The misfit lies in few places, which points to an effect that varies between "
        "environments. Distrust the edges there."
    )
