"""`refit`: a result's structure on other rows, starting from its own parameters."""

from __future__ import annotations

import warnings
from collections.abc import Hashable
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from utlvce_pm._data.names import positions
from utlvce_pm._data.new_rows import as_new_rows
from utlvce_pm._data.options import InputOptions, Labels
from utlvce_pm._errors import InputError, UtlvceWarning, listing
from utlvce_pm._fit.score import Point
from utlvce_pm._graphs.coerce import as_adjacency
from utlvce_pm._jobs.problem import Problem
from utlvce_pm._jobs.report import report, unshrunk
from utlvce_pm._model.parameters import Parameters, Structure
from utlvce_pm._parallel import one_thread
from utlvce_pm._results.result import Result


def refit(
    result: Result,
    data: Any,
    environment: Labels = None,
    *,
    added_edges: Any = (),
    **options: Unpack[InputOptions],
) -> Result:
    """Fit a result's graph, interventions and hidden causes to other rows, with no search.

    It starts from the result's parameters. A cold start could end in another minimum, which would
    pass for an effect of the new rows. The warnings stay those of `result`. On the same rows it
    gives the same `log_posterior` and interventions.

    Parameters
    ----------
    data, environment, **options
        As in `discover`: all of the result's variables, in any of its environments. Further
        variables are taken to be undisturbed.
    added_edges
        (cause, effect) pairs to add to the graph. They may involve the further variables.
    """
    if not isinstance(result, Result):
        raise InputError(
            f"refit takes a Result, not a {type(result).__name__}. Use posterior.result, or "
            "Result.from_fit(fit)."
        )
    fit, data = result.fit, as_new_rows(data, environment, result.fit.data, options, added_edges)
    shown = np.array(positions(data.names, fit.data.names, "the environments of the result"))
    spelt = set(map(str, data.variables))
    if lacking := [name for name in fit.data.variables if str(name) not in spelt]:
        raise InputError(f"The data lack {listing(lacking)}. Give all of the result's variables.")
    old = positions(fit.data.variables, data.variables, "the data")
    p, extra = len(old), len(data.variables) - len(old)
    places = np.argsort([*old, *np.setdiff1d(np.arange(p + extra), old)])

    every, old_start = np.arange(p), fit._mode.parameters if fit._mode else fit._parameters
    structure, start = _widened(
        fit._structure.permuted(every, shown), old_start.permuted(every, shown), extra
    )
    order = places, np.arange(len(shown))
    structure, start = structure.permuted(*order), start.permuted(*order)
    added = as_adjacency(added_edges, data.variables)
    structure = replace(structure, graph=structure.graph | added)
    if structure.loops and not fit.loops:
        raise InputError("added_edges would close a cycle with the result's graph. Leave some out.")

    variant, names = fit._variant, dict(zip(shown.tolist(), data.names, strict=True))
    known: dict[Hashable, list[Hashable]] = {}
    for label, variable in result.settings.get("known_interventions", ()):
        if (e := positions([label], fit.data.names, "the result")[0]) in names and len(data) > 1:
            known.setdefault(names[e], []).append(variable)
    problem = Problem.of(
        data,
        None,
        "full",
        fit.penalty,
        by_pair=variant.by_pair,
        baseline=names.get(variant.baseline),
        feedback=result.settings.get("feedback", False),
        known_interventions=known,
        known_targets=result.settings.get("known_targets", ()) if len(data) > 1 else (),
    )
    order = problem.variable_order, problem.environment_order
    form, odds = fit._form.permuted(shown[order[1]]), fit._edge_odds
    if odds is not None:
        odds = problem.inward(
            np.pad(odds, (0, extra), constant_values=np.nan)[np.ix_(places, places)]
        )
    problem = replace(problem, form=form, by_pair=variant.by_pair, edge_odds=odds)
    structure_inside, start = structure.permuted(*order), start.permuted(*order)
    with one_thread(), warnings.catch_warnings():
        warnings.simplefilter("ignore", UtlvceWarning)  # the result gave them already
        mode = None
        if fit._mode or variant.by_pair:
            mode = problem.score.exactly(structure_inside, start).point
        estimate = unshrunk(problem, mode or Point(structure_inside, start, np.inf))
        new = replace(report(problem, estimate, mode), warnings=fit.warnings)
    forbidden = np.pad(result._forbidden, (0, extra), constant_values=True)[np.ix_(places, places)]
    return Result(new, forbidden & ~added, result.settings)


def _widened(structure: Structure, old: Parameters, extra: int) -> tuple[Structure, Parameters]:
    """With further variables at the end, linked to nothing."""
    more, columns = (0, extra), ((0, 0), (0, extra))
    return replace(
        structure,
        graph=np.pad(structure.graph, more),
        interventions=np.pad(structure.interventions, columns),
        spared=None if structure.spared is None else np.pad(structure.spared, more),
        pairs=None if structure.pairs is None else np.pad(structure.pairs, more),
    ), replace(
        old,
        weights=np.pad(old.weights, more),
        slow_weights=np.pad(old.slow_weights, more),
        drift_offsets=np.pad(old.drift_offsets, more),
        loadings=np.pad(old.loadings, (more, (0, 0))),
        noise=np.pad(old.noise, columns, constant_values=1),
        gains=np.pad(old.gains, columns, constant_values=1),
        intercepts=np.pad(old.intercepts, more),
        errors=np.pad(old.errors, more, constant_values=0.01 * structure.noisy),
        pair_loadings=None if old.pair_loadings is None else np.pad(old.pair_loadings, more),
    )
