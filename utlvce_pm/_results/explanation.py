"""What a condition that the fit has not seen disturbed directly."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.special import chdtri

from utlvce_pm._data.environments import Environments, as_new_condition
from utlvce_pm._data.new_rows import about_compensation
from utlvce_pm._data.provenance import restored
from utlvce_pm._data.read import read_new_conditions
from utlvce_pm._data.resting import FAINT
from utlvce_pm._errors import DataWarning, ModelWarning, warn
from utlvce_pm._graphs.equivalence import EquivalenceClass
from utlvce_pm._graphs.interventions import kind_of
from utlvce_pm._model.blocks import off_line
from utlvce_pm._model.likelihood import BEND
from utlvce_pm._model.moments import Moments
from utlvce_pm._parallel import one_thread
from utlvce_pm._results.error_terms import DRIFTS, SPREADS, ErrorTerms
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
_UNLIKE = (
    "In these rows many variables stray further than in the fitted environments, so only those "
    "that stand out from the rest are listed. A cause that does not stand out will be missed."
)


def explanation(fit: Fit, members: EquivalenceClass, rows: Any) -> pd.DataFrame:
    data = _one_condition(rows, fit.data)
    moved = [
        (restored(column), *rest)
        for name, column, *rest in data._provenance.get("moved", ())
        if restored(name) == data.names[0]
    ]
    fitted, new = _prepared(fit, data)
    new, units = _with_moved(new, moved)
    with one_thread():
        system, found, terms = _best_terms(fitted, new, members, len(fit.data))
    if any(terms):
        warn([ModelWarning(_UNLIKE)])

    system = _padded(system, len(units))
    signal = np.maximum(system.variances - system.noise, 0)
    changes = found.shifts**2 + (1 - found.gains) ** 2 * signal
    changes += system.noise * (np.sqrt(found.variance_ratios) - 1) ** 2
    sizes = np.sqrt(changes / (system.variances + system.errors))
    small = sizes < min(_SMALL, _SHARE_OF_MAIN * sizes.max())
    is_approximate = fit.check._misses_covariances or fit._disturbances.negligible.any()
    listed = (found.states > 0) & ~(small & is_approximate)
    # Where the model errs, evidence mostly says which variables have little noise.
    rank = sizes if is_approximate or any(terms) else found.evidence
    order = np.lexsort((-rank, small))
    j = order[listed[order]]
    return pd.DataFrame(
        {
            "variable": axis([*fit.data.variables, *(name for name, *_ in moved)], None)[j],
            "kind": pd.Series([kind_of(state) for state in found.states[j]], dtype=str),
            "mean_shift": found.shifts[j] * np.append(fit._moments.scale, units)[j],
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


def _with_moved(new: Condition, moved: Sequence[tuple[Any, ...]]) -> tuple[Condition, np.ndarray]:
    """Add the columns that the fit set aside and these rows move, and give their units.

    As in a fit, each has a faint noise at rest, which is its unit. A flat past says nothing of a
    variable's memory, so its mean counts as one row.
    """
    shifts, spreads = np.array([sizes for _, *sizes in moved]).reshape(-1, 2).T
    units, ones = FAINT * np.hypot(shifts, spreads), np.ones(len(moved))
    return replace(
        new,
        root=block_diag(new.root, np.diag(np.sqrt(new.size * (1 + (spreads / units) ** 2)))),
        mean=np.append(new.mean, shifts / units),
        measured=np.append(new.measured, ones),
        uses_mean=np.append(new.uses_mean, ones > 0),
        drift=np.append(new.drift, _UNSEEN_DRIFT * ones),
        weight_variance=np.append(new.weight_variance, 0 * ones),
        dispersion=np.append(new.dispersion, ones),
    ), units


def _padded(system: Untouched, count: int) -> Untouched:
    """With so many more variables, which have no edges and a noise of 1."""
    after = (0, count)
    return replace(
        system,
        weights=np.pad(system.weights, after),
        loadings=np.pad(system.loadings, (after, (0, 0))),
        noise=np.pad(system.noise, after, constant_values=1),
        intercepts=np.pad(system.intercepts, after),
        errors=np.pad(system.errors, after),
        local=np.pad(system.local, (after, (0, 0))),
    )


def _best_terms(
    fitted: Untouched, new: Condition, members: EquivalenceClass, n_environments: int
) -> tuple[Untouched, Choice, ErrorTerms]:
    """The condition's own error terms enter if they pay, each sized in turn."""
    system = _padded(fitted, len(new.mean) - len(fitted.noise))

    @cache
    def score(terms: ErrorTerms) -> float:
        return chosen_states(system, replace(new, terms=terms)).score + terms.cost(n_environments)

    best, before = ErrorTerms(), None
    while best != before:
        before = best
        best = min((best._replace(spread=spread) for spread in SPREADS), key=score)
        best = min((best._replace(drift=drift) for drift in DRIFTS), key=score)
    # The terms may only have stood in for an open edge that points the wrong way.
    answers = [
        (*_best_member(fitted, replace(new, terms=terms), members), terms)
        for terms in dict.fromkeys([ErrorTerms(), best])
    ]
    return min(answers, key=lambda each: each[1].score + each[2].cost(n_environments))


def _best_member(
    fitted: Untouched, new: Condition, members: EquivalenceClass
) -> tuple[Untouched, Choice]:
    """Across an open edge that points the wrong way, one disturbance looks like two."""
    p, extra = len(fitted.noise), len(new.mean) - len(fitted.noise)
    system, found = fitted, chosen_states(_padded(fitted, extra), new)
    for _ in range(_MOST_SUSPECTS):
        pattern = members._pattern
        suspects = (found.states[:p] > 0) & (pattern & pattern.T).any(axis=0)
        if not suspects.any():
            break
        j = int(np.where(suspects, found.evidence[:p], -np.inf).argmax())
        rng = np.random.default_rng(0)
        choices = members._few_parent_sets(j, _MOST_PARENT_SETS) or {
            frozenset(np.flatnonzero(members._sample_adjacency(rng)[:, j]).tolist())
            for _ in range(_MOST_PARENT_SETS)
        }
        narrowed = [given_parents(members, j, parents) for parents in sorted(choices, key=sorted)]
        systems = [fitted.in_member(each._adjacency) for each in narrowed]
        answers = [chosen_states(_padded(each, extra), new) for each in systems]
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
        curved = system.weights * (structure.loop_numbers[:, None] != structure.loop_numbers)
        changes = mean * off_line(old, structure, mean)
        weight_variance += np.exp(model.mean_terms[BEND]) * changes**2 @ curved**2
    has_means = all(side._provenance.get("means", True) for side in (data, fit.data))
    return system, Condition(
        root=new.factor * weight**0.5,
        size=size * weight,
        mean=mean * (measured >= 1) * has_means,
        measured=measured,
        uses_mean=(measured >= 1) & has_means,
        drift=drift + of_intercepts,
        # The prior on each variable's drift is worth two environments.
        drift_freedom=old.n_environments + 2 if fit._variant.models_means else np.inf,
        batch=batch,
        weight_variance=weight_variance,
        dispersion=old.dispersion,
        fitted_rows=old.total,
        terms=ErrorTerms(),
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
