"""Read the rows of a refit as the fitted ones were read, by the record in `provenance`."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sized
from dataclasses import replace
from typing import Any

import numpy as np

from utlvce_pm._data import provenance
from utlvce_pm._data.collector import Plan
from utlvce_pm._data.environments import Environments, as_environments
from utlvce_pm._data.memory import collect
from utlvce_pm._data.options import InputOptions, Labels, Options
from utlvce_pm._data.pooling import pooled_alike
from utlvce_pm._data.resting import resting_alike
from utlvce_pm._errors import DataWarning, warn

_SAME_SCALE = 1.0  # the greatest `_distance` of two samples that were treated alike


def as_new_rows(
    data: Any, environment: Labels, like: Environments, given: InputOptions, further: Any = ()
) -> Environments:
    """Rows to fit a result to again: read as `like` was, except where `given` says otherwise.

    If the fit chose its columns then so are these, unless `further` has something to add.
    """
    if isinstance(data, Environments):
        new = as_environments(data, environment, **given)
    else:
        asked, record = Options.checked(environment, given), like._provenance
        stated = {"missing" if key == "drop_missing" else key for key in given}
        options = provenance.options_for_new_rows(record, asked.labels)
        if "columns" in record and isinstance(further, Sized) and not len(further):
            options = replace(options, columns=like.variables)
        options = replace(options, **{key: getattr(asked, key) for key in stated})
        # A new choice of columns to log could differ from the fit's.
        follows = bool(like.transforms) and (asked.log == "auto" or not stated & {"log", "arcsinh"})
        data = list(data) if isinstance(data, Iterator) else data
        if follows:
            options = replace(options, log=False)
        # The scores are the fit's unit. Slopes and memory are estimates, to be made again.
        scales = {"ranks": {"scales": record["ranks"]["scales"]}} if like.ranks else {}
        rests = frozenset(str(provenance.restored(name)) for name, _ in record.get("resting", ()))
        plan = Plan(is_new=True, design=scales, ignored=provenance.set_aside(record), resting=rests)
        if follows and (asked.log or not _is_transformed_already(data, options, plan, like)):
            plan = replace(plan, record=record)
        new = Environments._from_collector(collect(data, options, plan))
        keys = ("logged", "arcsinh", "set_aside") if follows else ("set_aside",)
        new = new._with(_provenance=new._provenance | {k: record[k] for k in keys if k in record})
    warn(map(DataWarning, [*_treated_otherwise(new, like), *about_compensation(new, like)]))
    return resting_alike(pooled_alike(new, like), like._provenance)


def _treated_otherwise(new: Environments, like: Environments) -> Iterator[str]:
    """The warning that rows which were read on their own do not match the fitted ones."""
    ours, theirs = new._provenance, like._provenance
    differing = []
    if new.transforms != like.transforms and _distance(new, like) > _SAME_SCALE:
        differing.append("log= or arcsinh=")
    if ours.get("layer") != theirs.get("layer") and _distance(new, like) > _SAME_SCALE / 10:
        differing.append(f"layer={theirs.get('layer')!r}")
    differing += [f"{key}=" for key in provenance.DESIGN if (key in ours) != (key in theirs)]
    if differing:
        yield (
            f"The new rows were not read as the fitted data were ({', '.join(differing)}), so the "
            "answers cannot be compared. Read them with the same options, or pass the raw table "
            "with none, and the result's own are applied."
        )


def about_compensation(new: Environments, like: Environments) -> Iterator[str]:
    ours, theirs = (data._provenance.get("compensate") for data in (new, like))
    if None not in (ours, theirs) and ours != theirs:
        yield (
            "The new FCS files were not compensated as the fitted ones were, which will pass for "
            f"an intervention. Read them with compensate={theirs}."
        )


def _is_transformed_already(data: Any, options: Options, plan: Plan, like: Environments) -> bool:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # the reading that counts gives them
        plain = Environments._from_collector(collect(data, options, plan), lenient=True)
    return _distance(plain, like) < _SAME_SCALE


@np.errstate(all="ignore")
def _distance(new: Environments, like: Environments) -> float:
    """How far the usual variable's centre and spread are from the fit's, in its spreads."""
    ours, theirs = ({str(v): j for j, v in enumerate(data.variables)} for data in (new, like))
    names = [str(v) for v in like.transforms or like.variables if str(v) in ours]
    centres, spreads = [], []
    for data, place in ((new, ours), (like, theirs)):
        columns, shares = [place[name] for name in names], data.sizes / data.sizes.sum()
        centres.append(shares @ data.means[:, columns])
        squares = data._variances[:, columns] + (data.means[:, columns] - centres[-1]) ** 2
        spreads.append(np.sqrt(shares @ squares))
    gaps = np.abs(centres[0] - centres[1]) / spreads[1] + np.abs(np.log(spreads[0] / spreads[1]))
    return float(np.median(gaps)) if names else 0.0
