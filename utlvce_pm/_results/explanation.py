"""What a condition that the fit has not seen disturbed directly."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtri

from utlvce_pm._data.environments import Environments, as_new_condition
from utlvce_pm._data.new_rows import about_compensation
from utlvce_pm._data.read import read_new_conditions
from utlvce_pm._errors import DataWarning, warn
from utlvce_pm._graphs.equivalence import EquivalenceClass
from utlvce_pm._graphs.interventions import kind_of
from utlvce_pm._model.likelihood import BEND
from utlvce_pm._model.moments import Moments
from utlvce_pm._parallel import one_thread
from utlvce_pm._results.fit import Fit
from utlvce_pm._results.new_condition import Choice, Condition, chosen_states
from utlvce_pm._results.tables import axis
from utlvce_pm._results.untouched import Untouched, given_parents

_MEDIAN_SQUARE = float(chdtri(1, 0.5))  # of a standard normal
_UNSEEN_DRIFT, _UNSEEN_BATCH = 0.02, 0.25  # assumed where too few environments show them
_MOST_SUSPECTS, _MOST_PARENT_SETS = 4, 32
_SLOW_ROWS = 0.5
# An approximate model misfits significantly in many places. A departure then counts only if it
# reaches this many of the variable's standard deviations, or this share of the main one.
_SMALL, _SHARE_OF_MAIN = 0.3, 0.5


def explanation(fit: Fit, members: EquivalenceClass, rows: Any) -> pd.DataFrame:
    data = _one_condition(rows, fit.data)
    with one_thread():
        system, found = _best_member(*_prepared(fit, data), members)

    signal = np.maximum(system.variances - system.noise, 0)
    changes = found.shifts**2 + (1 - found.gains) ** 2 * signal
    changes += system.noise * (np.sqrt(found.variance_ratios) - 1) ** 2
    sizes = np.sqrt(changes / (system.variances + system.errors))
    small = sizes < min(_SMALL, _SHARE_OF_MAIN * sizes.max())
    listed, rank = found.states > 0, found.evidence
    if fit.check._misses_covariances or fit._disturbances.negligible.any():
        # The model is approximate, and evidence mostly says which variables have little noise.
        listed, rank = listed & ~small, sizes
    order = np.lexsort((-rank, small))
    j = order[listed[order]]
    return pd.DataFrame(
        {
            "variable": fit._axis(None)[j],
            "kind": pd.Series([kind_of(state) for state in found.states[j]], dtype=str),
            "mean_shift": found.shifts[j] * fit._moments.scale[j],
            "variance_ratio": found.variance_ratios[j],
            "gain": found.gains[j],
            "size": sizes[j],
            "evidence": found.evidence[j],
        }
    )


def _one_condition(rows: Any, fitted: Environments) -> Environments:
    if isinstance(rows, str | os.PathLike):
        rows = read_new_conditions([rows], None, fitted)
    elif isinstance(rows, pd.Series):
        rows = rows.to_frame().T.infer_objects()
    elif isinstance(rows, np.ndarray) and rows.shape[rows.ndim > 1 :] == (len(fitted.variables),):
        # Numbers as names are an array's own, in whatever order the fit chose them.
        is_numbered = set(fitted.variables) == set(range(len(fitted.variables)))
        columns = None if is_numbered else axis(fitted.variables, None)
        rows = pd.DataFrame(np.atleast_2d(rows), columns=columns)
    warn(map(DataWarning, _warnings_about(rows, fitted)))
    return as_new_condition(rows, fitted)


def _warnings_about(rows: Any, fitted: Environments) -> Iterator[str]:
    if isinstance(rows, Environments) and fitted.transforms and not rows.transforms:
        yield (
            "The fitted data were transformed, and these rows are taken to be on that scale "
            "already. If they are raw, pass the table or the file's path instead."
        )
    if isinstance(rows, Environments):
        yield from about_compensation(rows, fitted)
    if isinstance(rows, pd.DataFrame):
        words = [name for name in fitted.names if isinstance(name, str)]
        for name, values in rows.select_dtypes(exclude="number").items():
            if values.isin(words).any() and values.nunique() > 1:
                yield (
                    f"Column {name!r} names several environments, but all rows are explained as "
                    "one condition. Pass the rows of one at a time."
                )


def _best_member(
    fitted: Untouched, new: Condition, members: EquivalenceClass
) -> tuple[Untouched, Choice]:
    """Across an open edge that points the wrong way, one disturbance looks like two."""
    system, found = fitted, chosen_states(fitted, new)
    for _ in range(_MOST_SUSPECTS):
        pattern = members._pattern
        suspects = (found.states > 0) & (pattern & pattern.T).any(axis=0)
        if not suspects.any():
            break
        j = int(np.where(suspects, found.evidence, -np.inf).argmax())
        rng = np.random.default_rng(0)
        choices = members._few_parent_sets(j, _MOST_PARENT_SETS) or {
            frozenset(np.flatnonzero(members._sample_adjacency(rng)[:, j]).tolist())
            for _ in range(_MOST_PARENT_SETS)
        }
        narrowed = [given_parents(members, j, parents) for parents in sorted(choices, key=sorted)]
        systems = [fitted.in_member(each._adjacency) for each in narrowed]
        answers = [chosen_states(each, new) for each in systems]
        best = int(np.argmin([answer.score for answer in answers]))
        members = narrowed[best]
        if answers[best].score < found.score:
            system, found = systems[best], answers[best]
    return system, found


def _prepared(fit: Fit, data: Environments) -> tuple[Untouched, Condition]:
    system, old = Untouched.of(fit), fit._moments
    model, structure, batch = fit._parameters, fit._structure, fit._parameters.batch
    drift = model.drifts / system.noise
    if not fit._variant.models_means:
        intercepts, common, batch = _usual_means(system, old, fit._variant.baseline)
        system, drift = replace(system, intercepts=intercepts), np.full(len(drift), common)
    new = Moments.of(data, old).unbiased()
    mean, measured, size = new.means[0], new.measured[0], float(new.sizes[0])
    # Where edges are slow, the weights are those of the means and do not describe the rows.
    weight = 1 / (1 + size / (_SLOW_ROWS if structure.slow else structure.trust))

    # The fitted parameters have errors too, which matter when the new rows are many or far off.
    of_intercepts = 1 / (1 / (old.mean_scales + drift)).sum(axis=0)
    layout, weight_variance = fit._estimate.layout, np.zeros(len(mean))
    np.add.at(
        weight_variance, layout.effects, fit._covariance.diagonal() * mean[layout.causes] ** 2
    )
    if fit._variant.models_means:
        weight_variance += np.exp(model.mean_terms[BEND]) * mean**2 @ system.weights**2
    has_means = all(side._provenance.get("means", True) for side in (data, fit.data))
    return system, Condition(
        root=new.factor * weight**0.5,
        size=size * weight,
        mean=mean * (measured >= 1) * has_means,
        measured=measured,
        uses_mean=(measured >= 1) & has_means,
        drift=drift + of_intercepts,
        batch=batch,
        weight_variance=weight_variance,
        dispersion=(1 + old.kurtosis / 2) * (1 + new.total / old.total),
    )


def _usual_means(
    system: Untouched, old: Moments, baseline: int | None
) -> tuple[np.ndarray, float, float]:
    """The intercepts, drift and batch effect, by medians, where the fit left every mean free."""
    direct, loadings, m = old.means @ system.unmixing.T, system.loadings, old.n_environments
    if m < 3:
        usual = direct.mean(axis=0) if baseline is None else direct[baseline]
        return usual, _UNSEEN_DRIFT, _UNSEEN_BATCH
    noise, h = system.noise + system.errors, len(system.psi)
    offsets = direct - np.median(direct, axis=0)
    hidden = np.zeros((m, h))
    for _ in range(10 if h else 0):  # least absolute deviations, so that shifts do not count
        misses = np.abs(offsets - hidden @ loadings.T) / np.sqrt(noise)
        weighted = loadings.T / (noise * np.maximum(misses, old.measured**-0.5))[:, None]
        products = weighted @ loadings + 1e-3 * np.eye(h)
        hidden = np.linalg.solve(products, weighted @ offsets[:, :, None])[:, :, 0]
    own = direct - hidden @ loadings.T
    squares = (own - np.median(own, axis=0)) ** 2 / noise
    # Each median uses up one environment.
    excess = np.median(np.sort(squares, axis=0)[1:]) / _MEDIAN_SQUARE - np.median(1 / old.measured)
    batch = float(np.mean(hidden**2)) if h else 0.0
    return np.median(own, axis=0), max(float(excess), 0.0), batch
