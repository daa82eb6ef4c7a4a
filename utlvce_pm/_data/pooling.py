"""Merge several control groups into one environment, named after the first."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import Any, Protocol, TypeVar

import numpy as np

from utlvce_pm._data import provenance, resting
from utlvce_pm._data.checks import is_constant
from utlvce_pm._data.names import positions
from utlvce_pm._data.roots import thinned
from utlvce_pm._errors import InputError


class Statistics(resting.Statistics, Protocol):
    names: tuple[Hashable, ...]
    _observed: np.ndarray
    _rows: tuple[np.ndarray, ...] | None


_Data = TypeVar("_Data", bound=Statistics)


def with_one_baseline(data: _Data, baseline: Any) -> tuple[_Data, Any]:
    """The data and the baseline's name, with several control groups pooled under the first's.

    The baseline also settles which variables are flat because they rest.
    """
    data, baseline = _pooled(data, baseline)
    place = None if baseline is None else positions([baseline], data.names, "baseline")[0]
    return resting.with_resting(data, place), baseline


def _pooled(data: _Data, baseline: Any) -> tuple[_Data, Any]:
    if isinstance(baseline, set | frozenset):
        baseline = sorted(baseline, key=str)
    # With several label columns, a tuple is one name.
    is_name = isinstance(baseline, tuple) and isinstance(data.names[0], tuple)
    is_name = is_name and not all(isinstance(part, tuple) for part in baseline)
    if is_name or isinstance(baseline, str) or not isinstance(baseline, Iterable):
        return data, baseline
    if not (group := list(dict.fromkeys(positions(baseline, data.names, "baseline")))):
        raise InputError("baseline is empty. Name one or more control groups, or leave it out.")
    names = [data.names[e] for e in group]
    if len(group) > 1:
        record = data._provenance | {"pooled": [provenance.stored(name) for name in names]}
        data = data._with(**_merged(data, group, names[0]), _provenance=record)
    return data, names[0]


def pooled_alike(new: _Data, like: _Data) -> _Data:
    """New rows, with the control groups pooled that were for the fit."""
    pooled = like._provenance.get("pooled", ())
    controls = [provenance.restored(name) for name in pooled]
    if group := [e for e, name in enumerate(new.names) if str(name) in map(str, controls)]:
        record = new._provenance | {"pooled": pooled}
        return new._with(**_merged(new, group, controls[0]), _provenance=record)
    return new


def _merged(data: Statistics, group: Sequence[int], name: Hashable) -> dict[str, Any]:
    """The attributes that the data would have had if those rows had shared this label."""
    group, first = sorted(group), min(group)
    sizes, means = data.sizes[group], data.means[group]
    shares = sizes / sizes.sum()
    mean = shares @ means
    steps = (means - mean) * ~is_constant(means.min(axis=0), means.max(axis=0))
    roots = [np.vstack([data._root(e), step]) for e, step in zip(group, steps, strict=True)]
    root = thinned(np.vstack([np.sqrt(s) * r for s, r in zip(shares, roots, strict=True)]))
    if len(root) >= sizes.sum():  # the steps add up to zero, so one row is spare
        root = np.linalg.svd(root, full_matrices=False)[0][:, : sizes.sum() - 1].T @ root

    def placed(others: Any, pooled: Any) -> tuple[Any, ...]:
        kept = (e for e in range(len(data.names)) if e == first or e not in group)
        return tuple(pooled if e == first else others[e] for e in kept)

    rows = data._rows
    return {
        "names": placed(data.names, name),
        "sizes": np.array(placed(data.sizes, sizes.sum())),
        "means": np.array(placed(data.means, mean)),
        "_roots": placed([data._root(e) for e in range(len(data.names))], root),
        "_observed": np.array(placed(data._observed, shares @ data._observed[group])),
        "_rows": rows and placed(rows, np.vstack([rows[e] for e in group])),
    }
