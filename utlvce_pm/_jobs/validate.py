"""`validate`: hold conditions out, discover on the rest, and predict the ones held out."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from utlvce_pm._data.environments import Environments
from utlvce_pm._data.options import InputOptions, Labels
from utlvce_pm._data.pooling import with_one_baseline
from utlvce_pm._data.source import Source
from utlvce_pm._errors import ConvergenceWarning, InputError, UtlvceWarning, listing, quiet, warn
from utlvce_pm._graphs.arguments import Seed, whole_number
from utlvce_pm._graphs.interventions import as_interventions, kind_of
from utlvce_pm._jobs.discover import discover
from utlvce_pm._jobs.problem import checked_seed
from utlvce_pm._model.latents import KnownPerturbations
from utlvce_pm._parallel import progress_bar, run_all
from utlvce_pm._results.held_out import Judge
from utlvce_pm._results.tables import axis
from utlvce_pm._results.validation import Validation

_Stated = dict[Hashable, dict[Hashable, str | None]]  # {environment: {variable: kind}}
_ANY_KIND = -1


class _Fold(NamedTuple):
    number: int
    rest: Environments
    held_out: dict[Hashable, Environments]


def validate(
    data: Any,
    environment: Labels = None,
    *,
    baseline: Hashable | None = None,
    known_interventions: Any = None,
    folds: int = 5,
    seed: Seed = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Validation:
    """Measure how well `discover` predicts conditions that it has not seen.

    Each fold reads the data again without some conditions, and searches afresh. The graph is told
    how far each held-out condition's targets moved, and predicts the other variables' means.

    Parameters
    ----------
    baseline
        It is never held out, and changes are taken from its means. Without one they are taken from
        the median of the fitted conditions, and with `changes=True` from 0.
    known_interventions
        Each condition's targets. Where none are stated, `Result.explain` chooses up to three from
        the held-out rows, which flatters the graph.
    folds
        The number of searches that share the conditions out; at most one for each condition.
    seed
        It deals the conditions into folds, and seeds every search.
    n_jobs
        The number of joblib workers, each of which takes whole folds.
    **options
        Any other keyword of `discover`. `time_limit` is for each search.

    Examples
    --------
    >>> from utlvce_pm import simulate
    >>> truth = simulate.experiment(simulate.chain(5), n_latents=0)
    >>> check = validate(
    ...     truth.data, "environment", baseline="control", known_interventions=truth.interventions,
    ...     folds=2, n_latents=0,
    ... )
    >>> bool(check.errors.at["model", "upper"] < 1)
    True
    """
    folds, seed = whole_number(folds, "folds", least=2), checked_seed(seed)
    options = {key: _reusable(value) for key, value in (options | {"baseline": baseline}).items()}
    reading = {key: options.pop(key) for key in InputOptions.__annotations__ if key in options}
    source = Source.of(data, environment, reading)
    _check_request(source.whole, options)
    stated = _stated(known_interventions, source.whole)
    dealt = _dealt(source.whole, options["baseline"], folds, seed)
    with quiet():
        parts = [_fold(source, number, names) for number, names in enumerate(dealt, 1)]

    options["seed"] = seed
    result = discover(
        source.whole, known_interventions=stated, n_jobs=n_jobs, progress=progress, **options
    )
    options.pop("known_targets", None)  # it may be a held-out condition that disturbed them
    # Quiet here too, as workers that are threads share the filters and restore them out of turn.
    with quiet(), progress_bar(progress, "Holding out", len(parts), "folds") as bar:
        answers = run_all(partial(_judged, stated, options), parts, n_jobs, bar)
    rows = {name: row for found, _ in answers for name, row in found.items()}
    names = [name for name in source.whole.names if name in rows]
    table = pd.DataFrame([rows[name] for name in names], axis(names, "environment"))
    if not table["no change"].any():
        raise InputError(
            "No variable that is not a target changed in any held-out condition, so there is "
            "nothing to predict. Measure variables besides the targets."
        )
    settings = {**result.settings, "method": "validation", "folds": len(parts)}
    late = sum(is_late for _, is_late in answers)
    return Validation(result, table, settings, result.warnings + warn(_warnings(late, len(parts))))


def _reusable(value: Any) -> Any:
    return list(value) if isinstance(value, Iterator) else value


def _check_request(data: Environments, options: dict[str, Any]) -> None:
    if not data._provenance.get("means", True):
        raise InputError(
            "validate predicts changes of mean, and these data have no means. Pass means= to "
            "from_covariances, or use stability."
        )
    is_known = isinstance(options.get("latent_covariance"), KnownPerturbations)
    if is_known or options.get("ges_environment") not in (None, "pooled"):
        raise InputError(
            f"{'KnownPerturbations' if is_known else 'ges_environment'} refers to conditions that "
            "some fold holds out. Leave it out of validate."
        )


def _stated(given: Any, data: Environments) -> _Stated:
    states = as_interventions(given, data.names, data.variables, "known_interventions", _ANY_KIND)
    return {
        name: {
            data.variables[j]: None if row[j] == _ANY_KIND else kind_of(row[j])
            for j in np.flatnonzero(row)
        }
        for name, row in zip(data.names, states, strict=True)
        if row.any()
    }


def _dealt(data: Environments, baseline: Any, folds: int, seed: int) -> list[list[Hashable]]:
    """By the names and the seed alone, so that no measurement has a say in it."""
    pooled, control = with_one_baseline(data, baseline)
    names = [name for name in pooled.names if control is None or str(name) != str(control)]
    if len(pooled) < 3:
        raise InputError(
            f"The data have {len(pooled)} condition(s), the baseline included, and validate needs "
            "three: one to hold out and two to compare. Name the column of conditions with "
            "environment= (--environment), or use stability."
        )
    names.sort(key=str)
    order = np.random.default_rng([seed, 3]).permutation(len(names))
    # Even the largest fold must leave two conditions to compare.
    folds = min(max(folds, -(-len(names) // (len(pooled) - 2))), len(names))
    return [[names[e] for e in order[first::folds]] for first in range(folds)]


def _fold(source: Source, number: int, names: Sequence[Hashable]) -> _Fold:
    with _blamed_on(names):
        rest, held_out = source.split(names)
    return _Fold(number, rest._with(_rows=None), held_out)  # the rows need not travel


def _judged(
    stated: _Stated, options: dict[str, Any], fold: _Fold
) -> tuple[dict[Hashable, dict[str, Any]], bool]:
    """A row for each held-out condition, and whether the search ran out of time."""
    known = {
        name: {variable: kind for variable, kind in hit.items() if variable in fold.rest.variables}
        for name, hit in stated.items()
        if name not in fold.held_out
    }
    with quiet(), _blamed_on(list(fold.held_out)):
        result = discover(fold.rest, known_interventions=known, n_jobs=1, progress=False, **options)
        judge = Judge(result, known)
        rows = {
            name: {"fold": fold.number, **judge.row(condition, list(stated.get(name, ())))}
            for name, condition in fold.held_out.items()
        }
    return rows, any("(--time-limit)" in message for message in result.warnings)


@contextmanager
def _blamed_on(names: Sequence[Hashable]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(
            f"All conditions together can be used, but not with {listing(names, 4)} held out: "
            f"{error}"
        ) from error


def _warnings(late: int, folds: int) -> Iterator[UtlvceWarning]:
    if late:
        yield ConvergenceWarning(
            f"The search of {late} of {folds} folds was cut short, so a finished one may predict "
            "better. Raise time_limit (--time-limit), which is for each search."
        )
